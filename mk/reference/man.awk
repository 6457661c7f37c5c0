# The writer of the man page udegi(3), for read.awk.

BEGIN {
  WIDTH = 68
  GLYPH["\\"] = "\\e"; GLYPH["-"] = "\\-"; GLYPH["'"] = "\\(aq"; GLYPH["^"] = "\\(ha"
}

function opening() {
  print ".\\\" Generated from the comments of include/*.h by `make man`; do not edit."
  print ".TH UDEGI 3 \"\" \"udegi " version "\" \"Library Functions Manual\""
  print ".nh\n.ad l"
  heading("Name")
  print "udegi \\- events, fair and ordered locks, semaphores and named resources"
  heading("Synopsis")
  verbatim("#include <udegi.h>\n#include <udegi-legacy.h>   /* for the macros too */\n\n" \
    "cc program.c $(pkg-config --cflags --libs udegi)\n")
}

function closing() {
  heading("See also")
  print ".BR udegi (1),\n.BR pthreads (7)"
  paragraph("The manual in the source's docs folder, where limits.md has every limit and " \
    "guarantee, and the environment variables.")
}

function heading(title) { print ".SH \"" toupper(title) "\""; at_top = 1 }
function entry(name) { print ".SS \"" name "\""; at_top = 1 }

function space() {
  if (!at_top) print ".PP"
  at_top = 0
}

function paragraph(text) { space(); print "\\&" text }
function verbatim(code) { space(); printf ".EX\n%s.EE\n", escaped(code) }
function term(name, text) { print ".TP 12\n" literal(name) "\n\\&" text }
function literal(word) { return "\\fB" escaped(word) "\\fR" }

function escaped(text,    done) {
  while (match(text, /[\\'^-]/)) {
    done = done substr(text, 1, RSTART - 1) GLYPH[substr(text, RSTART, 1)]
    text = substr(text, RSTART + 1)
  }
  return done text
}
