// Completion scripts for three shells, written from the commands' own flags.
import type { Option } from "commander";
import { wordsOf } from "./flag.ts";

export interface Completed {
  readonly name: string;
  readonly job: string;
  readonly options: readonly Option[];
}

/** The command that runs when none is named. */
const DEFAULT = "replay";

export const COMPLETION_SCRIPTS = { bash, zsh, fish };

function bash(commands: readonly Completed[]): string {
  const names = commands.map(({ name }) => name);
  const flagCases = commands.map(({ name, options }) =>
    `    ${name}) words="${options.map(({ long }) => long).join(" ")}" ;;`
  );
  const valueCases = commands.flatMap(({ name, options }) =>
    options.filter((option) => wordsOf(option).length > 0)
      .map((option) => `    ${name}${option.long}) words="${wordsOf(option).join(" ")}" ;;`)
  );
  return `_replay() {
  local command=${DEFAULT} word=\${COMP_WORDS[COMP_CWORD]} words=
  if ((COMP_CWORD > 1)); then
    case \${COMP_WORDS[1]} in ${names.join("|")}) command=\${COMP_WORDS[1]} ;; esac
  fi
  if [[ $word == -* ]]; then case $command in
${flagCases.join("\n")}
  esac; else case $command\${COMP_WORDS[COMP_CWORD - 1]} in
${valueCases.join("\n")}
  esac; fi
  COMPREPLY=($(compgen -W "$words" -- "$word"))
  if ((COMP_CWORD == 1)) && [[ $word != -* ]]; then
    local IFS=$'\\n'
    COMPREPLY=($(compgen -W $'${names.join("\\n")}' -- "$word") $(compgen -f -- "$word"))
  fi
}
complete -o default -o filenames -F _replay replay
`;
}

function zsh(commands: readonly Completed[]): string {
  const quoted = (text: string): string => `'${text.replaceAll("'", "'\\''")}'`;
  const spec = (option: Option): string => {
    const words = wordsOf(option);
    const value = words.length > 0 ? `:value:(${words.join(" ")})` : ":value:_files";
    const help = `[${option.description.replace(/[[\]:\\]/g, "\\$&")}]`;
    return quoted(`*${option.long}${option.required ? `=${help}${value}` : help}`);
  };
  const cases = commands.map(({ name, options }) =>
    `    ${name}) _arguments ${[...options.map(spec), "'*:file:_files'"].join(" \\\n      ")} ;;`
  );
  return `#compdef replay
_replay() {
  local command=${DEFAULT}
  local -a jobs=(${commands.map(({ name, job }) => quoted(`${name}:${job}`)).join(" ")})
  if ((CURRENT == 2)); then
    [[ $PREFIX == -* ]] || _describe command jobs
  elif [[ $words[2] == (${commands.map(({ name }) => name).join("|")}) ]]; then
    command=$words[2]
    shift words
    ((CURRENT--))
  fi
  case $command in
${cases.join("\n")}
  esac
}
# Loaded from a folder in $fpath, this file is the function's body; sourced, it must register it.
if [[ $funcstack[1] == _replay ]]; then _replay "$@"; else compdef _replay replay; fi
`;
}

function fish(commands: readonly Completed[]): string {
  const quoted = (text: string): string => `'${text.replace(/['\\]/g, "\\$&")}'`;
  const lines = commands.flatMap(({ name, job, options }) => [
    `-n 'test (count (commandline -opc)) = 1' -a ${name} -d ${quoted(job)}`,
    ...options.map((option) => {
      const words = wordsOf(option);
      const value = words.length > 0 ? ` -xa '${words.join(" ")}'` : option.required ? " -r" : "";
      return `-n '__replay_is ${name}' -l ${option.name()}${value} -d ${
        quoted(option.description)
      }`;
    }),
  ]);
  return `function __replay_is
  set -l word (commandline -opc)[2]
  contains -- "$word" ${commands.map(({ name }) => name).join(" ")}; or set word ${DEFAULT}
  test "$word" = $argv[1]
end
${lines.map((line) => `complete -c replay ${line}\n`).join("")}`;
}
