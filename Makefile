# The C libraries, header and pkg-config file: `make && make install PREFIX=/usr/local`.
PREFIX ?= /usr/local
# For the full library: FEATURES=arrow,gpu,servers
FEATURES ?=
# Optimising the whole program keeps the default library small, but would take too long with every feature.
PROFILE ?= $(if $(FEATURES),release,embedded)

TARGET := $(or $(CARGO_TARGET_DIR),target)
# Where `make` leaves the libraries, and `make install` finds them.
BUILT ?= $(TARGET)/c-library
VERSION := $(shell sed -n '/^version = /{s/.*"\(.*\)"/\1/p;q;}' Cargo.toml)
# Its number rises only if a program that was linked against an earlier library would no longer run.
SONAME := libflowseal.so.0
ROOT := $(DESTDIR)$(PREFIX)
# What a static link needs for the Kafka client.
SYSTEM_LIBS := $(if $(findstring kafka,$(FEATURES)),-lssl -lcrypto -lz)

.PHONY: all install
# The SONAME is not set in build.rs, since Cargo would give it to every shared library that depends on the crate.
all:
	cargo rustc --locked --lib --crate-type cdylib,staticlib --profile $(PROFILE) \
	  --no-default-features --features "$(FEATURES)" -- -C link-arg=-Wl,-soname,$(SONAME)
	install -d "$(BUILT)"
	install -m 644 "$(TARGET)/$(PROFILE:dev=debug)"/libflowseal.a "$(TARGET)/$(PROFILE:dev=debug)"/libflowseal.so "$(BUILT)"

install:
	install -D -m 644 include/flowseal.h "$(ROOT)/include/flowseal.h"
	install -D -m 644 "$(BUILT)/libflowseal.a" "$(ROOT)/lib/libflowseal.a"
	install -D -m 755 "$(BUILT)/libflowseal.so" "$(ROOT)/lib/$(SONAME)"
	ln -sf $(SONAME) "$(ROOT)/lib/libflowseal.so"
	install -d "$(ROOT)/lib/pkgconfig"
	sed -e 's|@PREFIX@|$(PREFIX)|' -e 's|@VERSION@|$(VERSION)|' -e 's|@SYSTEM_LIBS@|$(SYSTEM_LIBS)|' \
	  packaging/flowseal.pc.in > "$(ROOT)/lib/pkgconfig/flowseal.pc"
