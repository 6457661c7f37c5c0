# Every relative link of the manual leads to a file, and to a heading if it names one. The README
# links to every page.
. c-tests/harness/script.sh

# A page without its blocks of code.
prose() { awk '/^ *```/ { inside = !inside; next } !inside' "$1"; }
links() { prose "$1" | sed 's/`[^`]*`//g' | grep -o '](\([^) ]*\))' | sed 's/^](//; s/)$//' | grep -v '^[a-z]*:'; }
anchors() { prose "$1" | sed -n 's/^##* *//p' | tr 'A-Z' 'a-z' | tr -cd 'a-z0-9 _\n-' | tr ' ' '-'; }

for page in README.md ARCHITECTURE.md docs/*.md; do
  links "$page" | while IFS='#' read -r file anchor; do
    target=$(dirname "$page")/${file:-${page##*/}}
    if [ ! -e "$target" ]; then
      echo "$page links to $file, which is missing"
    elif [ -n "$anchor" ] && ! anchors "$target" | grep -qxF -e "$anchor"; then
      echo "$page links to $file#$anchor, which is no heading"
    fi
  done
  case $page in
    docs/*) links README.md | grep -qxF "$page" || echo "README.md does not link to $page" ;;
  esac
done >"$scratch/faults"
[ ! -s "$scratch/faults" ] || fail "$(sort -u "$scratch/faults")"
