#!/usr/bin/env bash
# Builds the components in dist/. With --check, changes nothing and fails if they are stale.
#
# It needs rustup's wasm32-unknown-unknown target or, where rustup cannot download, Debian's
# compiler to build the standard library: apt-get install rustc-web cargo-web rust-web-src
set -euo pipefail
cd "$(dirname "$0")"

plugins=(standard barring rules)
target=wasm32-unknown-unknown
sysroot=$(rustc --print sysroot)

if [ -d "$sysroot/lib/rustlib/$target" ]; then
  compiler=rustc
  cargo=(cargo build)
elif dpkg -s rustc-web cargo-web rust-web-src >/dev/null 2>&1; then
  compiler=$(dpkg -L rustc-web | grep 'bin/rustc$')
  cargo=(
    env RUSTC="$compiler" RUSTC_BOOTSTRAP=1
    CARGO_TARGET_WASM32_UNKNOWN_UNKNOWN_LINKER="$(find "$sysroot" -name rust-lld | head -n 1)"
    "$(dpkg -L cargo-web | grep '^/usr/bin/cargo$')" build "-Zbuild-std=std,panic_abort"
  )
else
  echo "No compiler for Wasm. Run: rustup target add $target" >&2
  exit 1
fi

cargo fetch --locked --quiet

# A small stack makes a fresh instance cheap. The remapping keeps local paths out of panic messages.
flags=("-Clink-arg=-zstack-size=32768" "--remap-path-prefix=$(cd .. && pwd)=scef")
for registry in "${CARGO_HOME:-$HOME/.cargo}"/registry/src/*/; do
  flags+=("--remap-path-prefix=$registry=crates/")
done
flags+=("--remap-path-prefix=$("$compiler" --print sysroot)/lib/rustlib/src/rust=rust")

CARGO_ENCODED_RUSTFLAGS=$(IFS=$'\x1f' && echo "${flags[*]}") \
  "${cargo[@]}" --locked --release --target $target --target-dir target "${plugins[@]/#/--package=}"

fresh=target/dist
rm -rf $fresh && mkdir -p $fresh
cargo build --locked --quiet --workspace --bin pack --target-dir target
for plugin in "${plugins[@]}"; do
  target/debug/pack "target/$target/release/$plugin.wasm" "$fresh/$plugin.wasm"
done
{
  echo "compiler: $("$compiler" --version)"
  echo "sources: $(find ../wit Cargo.* build.sh allowances lenient sdk pack "${plugins[@]}" -type f ! -name '*tests.rs' |
    LC_ALL=C sort | xargs sha256sum | sha256sum | cut -d ' ' -f 1)"
} >$fresh/provenance.txt

if grep -a -l -e "$HOME/" -e 'registry/src' $fresh/*; then
  echo "These name a local folder." >&2
  exit 1
fi

if [ "${1:-}" != --check ]; then
  cp $fresh/* dist/
elif [ "$(head -n 1 $fresh/provenance.txt)" = "$(head -n 1 dist/provenance.txt)" ]; then
  diff -r $fresh dist || { echo "plugins/dist is stale. Run plugins/build.sh." >&2 && exit 1; }
else
  echo "dist/ was built by another compiler, so its sources are compared and its bytes are not."
  diff <(tail -n 1 $fresh/provenance.txt) <(tail -n 1 dist/provenance.txt) ||
    { echo "plugins/dist is stale. Run plugins/build.sh." >&2 && exit 1; }
fi
