#!/bin/bash
# Succeeds if the home page on this port answers 200. The slim image has no curl.
set -eu
exec 3<>"/dev/tcp/127.0.0.1/$1"
printf 'GET / HTTP/1.0\r\n\r\n' >&3
read -r _ status _ <&3
[ "$status" = 200 ]
