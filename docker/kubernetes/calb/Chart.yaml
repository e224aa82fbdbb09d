apiVersion: v2
name: calb
description: A cache-aware load balancer, with the RUBiS auction site to try it on
type: application
version: 0.3.0
appVersion: 0.3.0
