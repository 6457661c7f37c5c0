# The writer of docs/c-reference.md, for read.awk.

BEGIN { WIDTH = 100 }

function opening(    s, anchor) {
  print "<!-- Generated from the comments of include/*.h by `make docs`; do not edit. -->"
  print "# C reference"
  paragraph("Include `<udegi.h>`, or `<udegi-legacy.h>` for the macros too, and link with `-ludegi`. " \
    "This page is also `man 3 udegi`. " \
    "[Limits and guarantees](limits.md) has the rules that all calls share.")
  print ""
  print "- [Results](#results)"
  for (s = 1; s <= services; s++) {
    anchor = tolower(titles[s])
    gsub(/ /, "-", anchor)
    if (used[s]) print "- [" titles[s] "](#" anchor ")"
  }
}

function closing() { }

function spaced(text) {
  in_list = 0
  printf "\n%s\n", text
}

function heading(title) { spaced("## " title) }
function entry(name) { spaced("### " name) }
function paragraph(text) { spaced(wrapped(text, "")) }
function verbatim(code) { spaced("```text\n" code "```") }

function term(name, text) {
  if (!in_list++) print ""
  print wrapped("- " literal(name) ": " text, "  ")
}

# A line starts only with a letter or a backquote, since a dash or a number could start a list.
function wrapped(text, indent,    words, n, i, line, done) {
  n = split(text, words, " ")
  line = words[1]
  for (i = 2; i <= n; i++) {
    if (length(line " " words[i]) <= WIDTH || words[i] !~ /^[A-Za-z`]/) line = line " " words[i]
    else { done = done line "\n"; line = indent words[i] }
  }
  return done line
}

function literal(word) { return "`" word "`" }

function escaped(text,    done) {
  while (match(text, /[*<[\\]/)) {
    done = done substr(text, 1, RSTART - 1) "\\" substr(text, RSTART, 1)
    text = substr(text, RSTART + 1)
  }
  return done text
}
