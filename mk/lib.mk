# Builds the libraries with cargo and stages them in BUILD/lib under their installed names.

.PHONY: lib header cargo-lib

lib: $(BUILD)/lib/libudegi.so $(BUILD)/lib/libudegi.a

cargo-lib:
	$(CARGO) build --release -p udegi-ffi

# Copies only what changed, so that C programs are not linked again for nothing.
stage = mkdir -p $(@D) && built=$(call quote,$(CARGO_TARGET_DIR))/release/$1 && \
	{ cmp -s "$$built" $@ || install -m $2 "$$built" $@; }

$(BUILD)/lib/$(SHARED_FILE): cargo-lib
	@$(call stage,libudegi.so,755)

$(BUILD)/lib/libudegi.a: cargo-lib
	@$(call stage,libudegi.a,644)

$(BUILD)/lib/libudegi.so: $(BUILD)/lib/$(SHARED_FILE)
	@ln -sf $(SHARED_FILE) $(@D)/$(SONAME)
	@ln -sf $(SONAME) $@

header:
	UDEGI_BLESS=1 $(CARGO) test -p udegi-ffi --test header
	@$(MAKE) --no-print-directory docs
