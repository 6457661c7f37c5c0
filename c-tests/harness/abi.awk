# Reads udegi.h as `cc -E -dD -P` prints it, and writes a C program that prints the ABI, one fact a
# line. The facts come from the header, so nothing that is added to it goes unseen.

BEGIN {
  print "#include <stdio.h>\n#include <udegi.h>"
  print "#define CONSTANT(name) printf(\"constant %s %lld\\n\", #name, (long long)(name));"
  print "#define TYPE(name) printf(\"type %s size %zu align %zu\\n\", #name, sizeof(name), _Alignof(name));"
  print "#define FIELD(type, name, declaration) printf(\"field %s.%s offset %zu size %zu: %s\\n\", \\"
  print "  #type, #name, offsetof(type, name), sizeof(((type *)0)->name), declaration);"
  print "#define KEY(queue, level) { udg_key key = UDG_KEY_INIT(queue, level); \\"
  print "  printf(\"initializer UDG_KEY_INIT(%s, %s) %llx %llx\\n\", #queue, #level, \\"
  print "    (unsigned long long)key.opaque[0], (unsigned long long)key.opaque[1]); }"
  print "int main(void) {"
  print "KEY(0, 0) KEY(1, 10) KEY(2, 1) KEY(3, 65535) KEY(4, 0) KEY(0, 65536)"
}

END { print "}" }

# A declaration without the names of its parameters, which are no part of the ABI.
function unnamed(text,    found) {
  gsub(/[ \t]+/, " ", text)
  gsub(/^ |struct |;/, "", text)
  while (match(text, /([a-z0-9_] |\*)[a-z_][a-z0-9_]*[,)]/)) {
    found = substr(text, RSTART, 1)
    text = substr(text, 1, RSTART - 1) found substr(text, RSTART + RLENGTH - 1)
  }
  return text
}

/^#define UDG_[A-Z0-9_]* / { print "CONSTANT(" $2 ")" }
/^#/ { next }

/^typedef struct udg_[a-z0-9_]* \{/ { record = $3; print "TYPE(" record ")"; next }
record && /^\}/ { record = ""; next }
record && !/;/ { partial = partial $0; next }
record {
  declaration = partial $0
  partial = ""
  name = declaration
  sub(/[[);].*/, "", name)
  sub(/.*[ *]/, "", name)
  print "FIELD(" record ", " name ", \"" unnamed(declaration) "\")"
  next
}

/^typedef [a-z0-9_]* udg_[a-z0-9_]*;/ { sub(/;/, ""); print "TYPE(" $3 ") puts(\"" $0 "\");"; next }

/udg_[a-z0-9_]*\(/ || partial {
  partial = partial $0
  if (/;/) { print "puts(\"function " unnamed(partial) "\");"; partial = "" }
}
