# Runs the batch example on FILES, which is one file's name or else a list of shell words:
#
#   make demo FILES='my notes.txt'
#   make demo FILES='"my notes.txt" /etc/*.conf'

OWN_SOURCES = $(sort $(shell find kernel/src ffi/src include c-examples -name '*.rs' -o -name '*.[ch]'))

.PHONY: demo

# FILES reaches the shell as typed: make expands no dollar sign in it.
unexport FILES
demo: export DEMO_FILES = $(or $(value FILES),$(OWN_SOURCES))
demo: $(BUILD)/c-examples/batch
	@if [ -e "$$DEMO_FILES" ]; then set -- "$$DEMO_FILES"; else eval "set -- $$DEMO_FILES"; fi; $< "$$@"
