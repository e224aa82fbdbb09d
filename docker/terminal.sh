# shellcheck shell=bash
# Types into a shell in a real terminal, where Compose behaves otherwise than in a script.
# smoke.sh sources this file.

tmux() {
    command tmux -f /dev/null -S "${terminal:?}/socket" "$@"
}

# open_terminal DIRECTORY: its shell starts there, and has our variables.
open_terminal() {
    terminal=$(mktemp -d)
    # Each prompt leaves the last command's status in a file.
    tmux new-session -d -x 200 -y 50 -c "$1" \
        env "PROMPT_COMMAND=echo \$? >$terminal/status" HISTFILE= bash --norc
    eventually 'the terminal shows a prompt' is_at_prompt
}

close_terminal() {
    if [ -d "${terminal:-}" ]; then
        tmux kill-server || true
        rm -r "$terminal"
    fi
}

is_at_prompt() {
    [ -s "$terminal/status" ]
}

# Prints all that the terminal has shown since the last line was typed.
screen() {
    tmux capture-pane -p -J -S - | cat -s
}

# shows TEXT
shows() {
    [[ $(screen) = *"$1"* ]]
}

# type_line LINE: does not wait for the command.
type_line() {
    rm "$terminal/status"
    tmux send-keys -R \; clear-history
    tmux send-keys -l "$1"
    tmux send-keys Enter
}

# ends_with STATUS: waits for the command, which may have to compile calb.
ends_with() {
    patience=1800 eventually 'the command ends' is_at_prompt
    if [ "$(cat "$terminal/status")" != "$1" ]; then
        echo "The command ended with status $(cat "$terminal/status"), and not with $1." >&2
        return 1
    fi
}
