# Installs and uninstalls the libraries, the headers, the pkg-config file and the command.

PREFIX ?= /usr/local
# Absolute, or relative to PREFIX.
LIBDIR ?= lib

# $(call absolute,path,base). Unlike abspath it keeps blanks, and it expands a leading ~/.
absolute = $(if $(filter /%,$(firstword $1)),$1,$(if $(filter ~/%,$(firstword $1)),$(HOME)$(subst ^~,,^$1),$2/$1))
prefix = $(call absolute,$(PREFIX),$(CURDIR))
libdir = $(call absolute,$(LIBDIR),$(prefix))
DEST_LIB = $(call quote,$(DESTDIR)$(libdir))
DEST_INCLUDE = $(call quote,$(DESTDIR)$(prefix)/include)
DEST_BIN = $(call quote,$(DESTDIR)$(prefix)/bin)

.PHONY: install uninstall

# Under sudo there is often no cargo; what `make` has staged is then installed as it is.
unless_staged = $(if $(wildcard $(BUILD)/$1),$(if $(shell command -v $(CARGO)),$2),$2)

install: $(call unless_staged,lib/libudegi.a,lib) $(call unless_staged,bin/udegi,cli)
	install -d $(DEST_LIB)/pkgconfig $(DEST_INCLUDE) $(DEST_BIN)
	install -m 755 $(BUILD)/bin/udegi $(DEST_BIN)
	install -m 644 $(HEADERS) $(DEST_INCLUDE)
	install -m 644 $(BUILD)/lib/libudegi.a $(DEST_LIB)
	install -m 755 $(BUILD)/lib/$(SHARED_FILE) $(DEST_LIB)
	ln -sf $(SHARED_FILE) $(DEST_LIB)/$(SONAME)
	ln -sf $(SONAME) $(DEST_LIB)/libudegi.so
	@{ printf 'prefix=%s\nlibdir=%s\n' $(call quote,$(prefix)) $(call quote,$(libdir)) | sed 's/[ "#'\'']/\\&/g'; \
		sed 's/@VERSION@/$(VERSION)/' mk/udegi.pc.in; } > $(DEST_LIB)/pkgconfig/udegi.pc
	chmod 644 $(DEST_LIB)/pkgconfig/udegi.pc

uninstall:
	rm -f $(DEST_BIN)/udegi
	rm -f $(foreach file,$(notdir $(HEADERS)),$(DEST_INCLUDE)/$(file))
	rm -f $(foreach file,libudegi.a libudegi.so $(SONAME) $(SHARED_FILE) pkgconfig/udegi.pc,$(DEST_LIB)/$(file))
