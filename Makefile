# The C libraries, header and pkg-config file: `make && make install PREFIX=/usr/local`.
PREFIX ?= /usr/local
# For Parquet results or the GPU: FEATURES=arrow,gpu
FEATURES ?=
BUILT ?= $(or $(CARGO_TARGET_DIR),target)/release
VERSION := $(shell sed -n '/^version = /{s/.*"\(.*\)"/\1/p;q;}' Cargo.toml)
ROOT := $(DESTDIR)$(PREFIX)

.PHONY: all install
all:
	cargo build --release --locked --lib --no-default-features --features "$(FEATURES)"

install:
	install -D -m 644 include/flowseal.h "$(ROOT)/include/flowseal.h"
	install -D -m 644 "$(BUILT)/libflowseal.a" "$(ROOT)/lib/libflowseal.a"
	install -D -m 755 "$(BUILT)/libflowseal.so" "$(ROOT)/lib/libflowseal.so"
	install -d "$(ROOT)/lib/pkgconfig"
	sed -e 's|@PREFIX@|$(PREFIX)|' -e 's|@VERSION@|$(VERSION)|' packaging/flowseal.pc.in > "$(ROOT)/lib/pkgconfig/flowseal.pc"
