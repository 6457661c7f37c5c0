# The C reference, from the comments of the headers.
#
#   make docs   regenerates docs/c-reference.md, which is committed
#   make man    writes the same reference as BUILD/man/udegi.3

REFERENCE := docs/c-reference.md
REFERENCE_HEADERS := include/udegi.h include/udegi-legacy.h

# $(call reference,format) prints the reference, with the writer of that name.
reference = LC_ALL=C awk -v version=$(VERSION) -f mk/reference/read.awk -f mk/reference/$1.awk $(REFERENCE_HEADERS)

.PHONY: docs man

docs:
	$(call reference,markdown) > $(call quote,$(REFERENCE).new)
	mv $(call quote,$(REFERENCE).new) $(call quote,$(REFERENCE))

man: $(BUILD)/man/udegi.3

$(BUILD)/man/udegi.3: $(REFERENCE_HEADERS) $(wildcard mk/reference/*.awk) Cargo.toml
	@mkdir -p $(@D)
	$(call reference,man) > $@
