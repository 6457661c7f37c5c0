# What the scripts in c-tests/package/ start with: the source archive unpacked as $tree, outside the
# checkout, and one cargo target folder that they share and keep.
. c-tests/harness/script.sh

checkout=$PWD
tree=$scratch/udegi-$VERSION
# With today's dates, so that cargo takes nothing of udegi's from an earlier run.
tar -xmzf "$BUILD/udegi-$VERSION.tar.gz" -C "$scratch"

CARGO_TARGET_DIR=$(realpath -m "${CARGO_TARGET_DIR:-target}/test-package")
# These tests ask whether everything is there and links, so they spend no time on optimizing.
export CARGO_TARGET_DIR CARGO_PROFILE_RELEASE_OPT_LEVEL=0 CARGO_PROFILE_RELEASE_LTO=off
export CARGO_PROFILE_RELEASE_CODEGEN_UNITS=4

# Makes a git repository of $tree at $url. The place and the dates are fixed, so that cargo's
# cache of git sources does not grow with each run.
publish_by_git() (
  need git "the crates are not fetched from a git URL"
  export GIT_DIR="$CARGO_TARGET_DIR/udegi.git" GIT_WORK_TREE="$tree" GIT_INDEX_FILE="$scratch/index"
  export GIT_CONFIG_GLOBAL=/dev/null GIT_AUTHOR_DATE='@0 +0000' GIT_COMMITTER_DATE='@0 +0000'
  rm -rf "$GIT_DIR"
  mkdir -p "$GIT_DIR"
  git -c init.defaultBranch=main init -q
  git add -A
  git -c user.name=udegi -c user.email= commit -qm "udegi $VERSION"
)
url=file://$(printf %s "$CARGO_TARGET_DIR" | sed 's/%/%25/g; s/ /%20/g')/udegi.git

# new_program DEPENDENCY... makes a crate with these lines of TOML, and enters it. It takes udegi's
# lock file, so that it reuses what is compiled.
new_program() {
  mkdir -p "$scratch/program/src"
  cd "$scratch/program"
  printf '%s\n' '[package]' 'name = "program"' 'edition = "2024"' '[dependencies]' "$@" >Cargo.toml
  cp "$tree/Cargo.lock" .
}
