#!/bin/sh
# Builds an archive for each platform, and their checksums, in dist/release. Run by `make release`.
# Usage: release.sh 'COMPILE COMMAND' BUILT PLATFORM...
# BUILT, which may be empty, is the platform whose archive takes dist/replay as it is.
set -eu
compile=$1
built=$2
shift 2
version=$(node -p 'require("./package.json").version')
bun_version=$(node -p 'require("./package.json").devDependencies.bun')
out=dist/release
runtimes=dist/runtimes/$bun_version
rm -rf $out
mkdir -p $out "$runtimes"

cross_compile() {
  # Bun's own npm package for a platform is all that a cross-compile needs.
  package=bun-$(echo "$1" | sed 's/arm64/aarch64/')
  runtime=$runtimes/$package
  if [ ! -f "$runtime" ]; then
    tarball=$runtimes/$(npm pack --silent --pack-destination "$runtimes" "@oven/$package@$bun_version")
    tar -xzOf "$tarball" package/bin/bun >"$runtime.part"
    mv "$runtime.part" "$runtime"
    rm "$tarball"
  fi
  $compile --target="bun-$1" --compile-executable-path="$runtime" --outfile "$2"
}

for platform; do
  name=replay-$version-$platform
  mkdir -p "$out/$name/completions"
  if [ "$platform" = "$built" ]; then
    cp dist/replay "$out/$name/replay"
  else
    cross_compile "$platform" "$out/$name/replay"
  fi
  chmod 755 "$out/$name/replay"
  for shell in bash zsh fish; do
    dist/replay completions $shell >"$out/$name/completions/replay.$shell"
  done
  cp -R README.md docs traces deploy "$out/$name"
  node scripts/notices.js >"$out/$name/NOTICES.txt"
  tar -czf "$out/$name.tar.gz" -C $out "$name"
  rm -r "${out:?}/$name"
done

cd $out
if command -v sha256sum >/dev/null; then sha256sum -- *.tar.gz; else shasum -a 256 -- *.tar.gz; fi >SHA256SUMS
cat SHA256SUMS
