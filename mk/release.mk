# What a release needs: its archive, its pinned ABI, and the tests that build it afresh.
#
#   make dist           BUILD/udegi-VERSION.tar.gz
#   make abi            adds what is new in udegi.h to c-tests/fixtures/abi.txt
#   make test-package   builds the archive, the crates and the command as their users do

DIST := udegi-$(VERSION)

# What git tracks; in a tree without git, all but the folders that builds write.
list_sources = if [ -e .git ]; then git ls-files -z; else \
	find . \( -name target -o -path ./build -o -samefile $(BUILD) \
		-o -type d -exec test -e {}/CACHEDIR.TAG \; \) -prune -o ! -type d -printf '%P\0'; fi

.PHONY: dist abi test-package

dist:
	@mkdir -p $(BUILD)
	@$(list_sources) > $(BUILD)/$(DIST).list
	@LC_ALL=C sort -z -o $(BUILD)/$(DIST).list $(BUILD)/$(DIST).list
	tar -czf $(BUILD)/$(DIST).tar.gz --transform 's,^,$(DIST)/,S' --owner=0 --group=0 --numeric-owner \
		--mode=u+w,go=u-w --null -T $(BUILD)/$(DIST).list || { rm -f $(BUILD)/$(DIST).tar.gz; exit 1; }
	@rm $(BUILD)/$(DIST).list

abi: lib
	@UDEGI_BLESS=1 BUILD=$(BUILD) CC=$(call quote,$(CC)) sh c-tests/exports.sh

# The scripts share one target folder, so they take turns.
test-package: override JOBS := 1
test-package: dist lib
	@$(run_tests) $(sort $(wildcard c-tests/package/*.sh))
