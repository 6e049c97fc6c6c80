# Hydra's own script takes the program for one word. This one hands Hydra the rest of the line.
_quantmimo() {
  local line="${COMP_LINE:0:COMP_POINT}" program command rest choices
  read -r program command rest <<<"$line"
  local word="${line##* }"
  if [[ -z "$rest" && "$word" == "$command" ]]; then
    mapfile -t COMPREPLY < <(compgen -W "@COMMANDS@" -- "$word")
    return
  fi
  choices="$(COMP_LINE="quantmimo ${line#* "$command" }" "$program" "$command" -sc query=bash 2>/dev/null)"
  read -r -a COMPREPLY <<<"$choices"
  if [[ "$word" == *=* && "$COMP_WORDBREAKS" == *=* ]]; then
    COMPREPLY=("${COMPREPLY[@]#*=}")
  fi
  if [[ ${#COMPREPLY[@]} -eq 1 && "${COMPREPLY[0]}" == *[=./] ]]; then
    compopt -o nospace 2>/dev/null
  fi
}
complete -o default -F _quantmimo quantmimo
