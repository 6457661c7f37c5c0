# Builds the udegi command with cargo and stages it in BUILD/bin.

.PHONY: cli cargo-cli

cli: $(BUILD)/bin/udegi

cargo-cli:
	$(CARGO) build --release -p udegi-cli

$(BUILD)/bin/udegi: cargo-cli
	@$(call stage,udegi,755)
