BUN := node_modules/.bin/bun
DENO := node_modules/.bin/deno
INSTALLED := node_modules/.package-lock.json
SOURCES := main.ts package.json $(shell find src -type f)
# Without the two autoload flags the binary would obey a stray .env or bunfig.toml.
COMPILE := $(BUN) build main.ts --compile --minify --bytecode --format=esm \
	--no-compile-autoload-dotenv --no-compile-autoload-bunfig

.PHONY: run build test lint format check-data bench clean

run: dist/replay
	dist/replay traces/chat.csv --session-mode closed-loop

build: dist/replay

$(INSTALLED): package-lock.json
	npm ci
	touch $@

dist/replay: $(INSTALLED) $(SOURCES)
	$(COMPILE) --outfile $@

test: dist/replay
	$(DENO) test -A --no-check --parallel --ignore=tests/data tests

lint: $(INSTALLED)
	$(DENO) fmt --check
	$(DENO) lint
	$(DENO) lint --rules-include=explicit-function-return-type,explicit-module-boundary-types main.ts src
	$(DENO) check main.ts src

format: $(INSTALLED)
	$(DENO) fmt

# Checks against the reference results and public traces in the folder that REPLAY_DATA names.
check-data: dist/replay
	$(DENO) test -A --no-check --parallel tests/data

# Runs every benchmark, or one: make bench BENCH=simulator
BENCH ?= *
bench: dist/replay
	@failed=0; for file in tests/bench/$(BENCH).bench.ts; do $(BUN) $$file || failed=1; done; exit $$failed

clean:
	rm -rf dist coverage
