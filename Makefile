BUN := node_modules/.bin/bun
DENO := node_modules/.bin/deno
INSTALLED := node_modules/.package-lock.json
SOURCES := main.ts package.json $(shell find src -type f)
# Without the two autoload flags the binary would obey a stray .env or bunfig.toml.
BUILD := $(BUN) build main.ts --compile --no-compile-autoload-dotenv --no-compile-autoload-bunfig
COMPILE_jit := $(BUILD) --minify --bytecode --format=esm
COMPILE_aot := $(BUILD) --aot --disallow-code-generation-from-strings
# Ahead-of-time code is the default only on the platform where the tests have run it.
IS_LINUX_X64 := $(shell [ "$$(uname -sm)" = "Linux x86_64" ] && getconf GNU_LIBC_VERSION 2>/dev/null)
# Not ?=, or a CODE in the environment, meant for something else, would stop every build.
CODE := $(if $(IS_LINUX_X64),aot,jit)
ifndef COMPILE_$(CODE)
$(error CODE is '$(CODE)'; use aot or jit)
endif

.PHONY: run build test lint format check-data check-install bench install uninstall release clean

run: dist/replay
	dist/replay traces/chat.csv --session-mode closed-loop

build: dist/replay

$(INSTALLED): package-lock.json
	npm ci
	touch $@

dist/replay: $(INSTALLED) $(SOURCES) dist/code-$(CODE)
	$(COMPILE_$(CODE)) --outfile $@

# Its age makes a change of CODE build again.
dist/code-$(CODE):
	@mkdir -p dist && rm -f dist/code-* && touch $@

test: dist/replay
	$(DENO) test -A --no-check --parallel --ignore=tests/data,tests/install tests

lint: $(INSTALLED)
	$(DENO) fmt --check
	$(DENO) lint
	$(DENO) lint --rules-include=explicit-function-return-type,explicit-module-boundary-types main.ts src
	$(DENO) check main.ts src scripts/tune.ts

format: $(INSTALLED)
	$(DENO) fmt

# Checks against the reference results and public traces in the folder that REPLAY_DATA names.
check-data: dist/replay
	$(DENO) test -A --no-check --parallel tests/data

# Installs in each way, outside the checkout. It needs the npm registry.
check-install: dist/replay
	$(DENO) test -A --no-check tests/install

# Runs every benchmark, or one: make bench BENCH=simulator
BENCH ?= *
bench: dist/replay
	@failed=0; for file in tests/bench/$(BENCH).bench.ts; do $(BUN) $$file || failed=1; done; exit $$failed

PREFIX ?= $(shell [ -w /usr/local/bin ] && echo /usr/local || echo "$$HOME/.local")
TO = $(DESTDIR)$(PREFIX)
COMPLETIONS := bash:bash-completion/completions/replay zsh:zsh/site-functions/_replay \
	fish:fish/vendor_completions.d/replay.fish

install: dist/replay
	install -d "$(TO)/bin"
	install -m 755 dist/replay "$(TO)/bin/replay"
	@for pair in $(COMPLETIONS); do file="$(TO)/share/$${pair#*:}"; \
		mkdir -p "$${file%/*}" && dist/replay completions $${pair%:*} >"$$file" || exit 1; done
	@case ":$$PATH:" in *":$(PREFIX)/bin:"*) ;; *) echo "Add $(PREFIX)/bin to your PATH." ;; esac

uninstall:
	rm -f "$(TO)/bin/replay"
	@for pair in $(COMPLETIONS); do rm -f "$(TO)/share/$${pair#*:}"; done

PLATFORMS ?= linux-x64 linux-arm64 linux-x64-musl linux-arm64-musl darwin-x64 darwin-arm64
release: dist/replay
	scripts/release.sh '$(COMPILE_jit)' '$(if $(IS_LINUX_X64),linux-x64)' $(PLATFORMS)

clean:
	rm -rf dist coverage
