//! The columns of a reply: their types, and how their values are sent.

use std::io;

use mysql_common::constants::{ColumnFlags, ColumnType as Code};

use super::handshake::Greeting;
use super::packets::Fields;
use crate::column::{Clock, ColumnType, Contents, MAX_SCALE, SqlType, Syntax, TextKind, ValueType, Width};
use crate::source::columns::Declared;

/// The character set of bytes that are no text.
const BINARY: u16 = 63;

/// How a value is sent in the binary protocol.
#[derive(Clone, Copy)]
pub(super) enum Encoding {
    Integer {
        bytes: usize,
        is_signed: bool,
    },
    Single,
    Double,
    /// Its text, which `ZEROFILL` puts zeros before.
    Decimal,
    /// A number's bytes, with the highest first.
    Bits,
    /// So many bits, which MySQL sends either so or as digits, and does not say which.
    ComputedBits(u32),
    Date,
    /// With so many digits of a second.
    DateTime(u8),
    Time(u8),
    Bytes,
}

pub(super) struct Column {
    pub name: String,
    pub declared: Declared,
    pub encoding: Encoding,
}

/// What the server says of a column.
struct Definition<'p> {
    /// It is `None` for a type that is newer than this code, and is sent as bytes.
    code: Option<Code>,
    /// MariaDB's own name for the type or its format, such as `uuid` or `json`.
    type_name: &'p [u8],
    is_from_mariadb: bool,
    /// Whether it is a table's own column.
    is_stored: bool,
    character_set: u16,
    /// The most characters of a value's text, or the number of bits.
    length: u32,
    flags: ColumnFlags,
    decimals: u8,
}

impl Definition<'_> {
    fn is_signed(&self) -> bool {
        !self.flags.contains(ColumnFlags::UNSIGNED_FLAG)
    }

    fn integer(&self, bytes: usize) -> (Declared, Encoding) {
        let is_signed = self.is_signed();
        let width = Width { bits: 8 * bytes as u16, is_signed };
        (Declared::Exact(ColumnType::Integer, SqlType::Integer(width)), Encoding::Integer { bytes, is_signed })
    }

    /// An expression of bits may be sent as the digits of its number. MariaDB then sets a flag.
    fn bits(&self) -> Encoding {
        match self.is_from_mariadb {
            true if self.flags.contains(ColumnFlags::BINARY_FLAG) => Encoding::Bytes,
            false if !self.is_stored => Encoding::ComputedBits(self.length),
            _ => Encoding::Bits,
        }
    }

    fn decimal(&self) -> Declared {
        let scale = self.decimals;
        if scale > MAX_SCALE {
            return Declared::Number;
        }
        // The length counts a sign and a point.
        let digits = self.length.saturating_sub(u32::from(self.is_signed()) + u32::from(scale > 0));
        let precision = u8::try_from(digits).ok().filter(|digits| (scale.max(1)..=76).contains(digits));
        Declared::Exact(ColumnType::with_scale(scale), SqlType::Decimal { precision, scale: Some(scale) })
    }

    /// An expression may leave the number open.
    fn digits_of_second(&self) -> u8 {
        self.decimals.min(6)
    }

    fn instant(&self, clock: Clock) -> (Declared, Encoding) {
        let digits = self.digits_of_second();
        (Declared::Exact(ColumnType::Timestamp, SqlType::timestamp(clock, digits)), Encoding::DateTime(digits))
    }

    fn string(&self) -> Declared {
        let holding = |text_kind, of| Declared::Holding(text_kind, Contents::new(of, Syntax::Json));
        match self.type_name {
            _ if self.code == Some(Code::MYSQL_TYPE_JSON) => holding(TextKind::Opaque, ValueType::Json),
            b"json" => holding(TextKind::Plain, ValueType::Json),
            b"uuid" => Declared::Known(ColumnType::Uuid),
            b"inet4" | b"inet6" => Declared::Known(ColumnType::Address),
            _ if self.character_set == BINARY => holding(TextKind::Opaque, ValueType::Bytes),
            _ if self.flags.intersects(ColumnFlags::ENUM_FLAG | ColumnFlags::SET_FLAG) => {
                Declared::Text(TextKind::Ranked)
            }
            _ if self.code == Some(Code::MYSQL_TYPE_STRING) => holding(TextKind::Plain, ValueType::Unpadded),
            _ => Declared::Text(TextKind::Plain),
        }
    }

    fn reading(&self) -> (Declared, Encoding) {
        match self.code {
            Some(Code::MYSQL_TYPE_TINY) => self.integer(1),
            Some(Code::MYSQL_TYPE_SHORT | Code::MYSQL_TYPE_YEAR) => self.integer(2),
            Some(Code::MYSQL_TYPE_INT24 | Code::MYSQL_TYPE_LONG) => self.integer(4),
            Some(Code::MYSQL_TYPE_LONGLONG) => self.integer(8),
            Some(Code::MYSQL_TYPE_BIT) => (self.integer(8).0, self.bits()),
            Some(Code::MYSQL_TYPE_DECIMAL | Code::MYSQL_TYPE_NEWDECIMAL) => (self.decimal(), Encoding::Decimal),
            Some(Code::MYSQL_TYPE_FLOAT) => (Declared::Known(ColumnType::Single), Encoding::Single),
            Some(Code::MYSQL_TYPE_DOUBLE) => (Declared::Known(ColumnType::Double), Encoding::Double),
            Some(Code::MYSQL_TYPE_DATE) => (Declared::Known(ColumnType::Date), Encoding::Date),
            Some(Code::MYSQL_TYPE_TIME) => (Declared::Known(ColumnType::Time), Encoding::Time(self.digits_of_second())),
            Some(Code::MYSQL_TYPE_DATETIME) => self.instant(Clock::Local),
            Some(Code::MYSQL_TYPE_TIMESTAMP) => self.instant(Clock::Utc),
            Some(Code::MYSQL_TYPE_NULL) => (Declared::Number, Encoding::Bytes),
            _ => (self.string(), Encoding::Bytes),
        }
    }
}

impl Column {
    pub fn parse(packet: &[u8], server: Greeting) -> io::Result<Self> {
        let mut fields = Fields(packet);
        let _catalog = fields.counted()?;
        let _database = fields.counted()?;
        let _table_alias = fields.counted()?;
        let table = fields.counted()?;
        let name = String::from_utf8_lossy(fields.counted()?).into();
        let _original_name = fields.counted()?;
        let mut type_name = &[][..];
        if server.names_types {
            let mut names = Fields(fields.counted()?);
            while !names.0.is_empty() {
                let _is_format = names.u8()?;
                type_name = names.counted()?;
            }
        }
        let mut fixed = Fields(fields.counted()?);
        let definition = Definition {
            type_name,
            is_from_mariadb: server.is_mariadb,
            is_stored: !table.is_empty(),
            character_set: fixed.u16()?,
            length: fixed.u32()?,
            code: Code::try_from(fixed.u8()?).ok(),
            flags: ColumnFlags::from_bits_retain(fixed.u16()?),
            decimals: fixed.u8()?,
        };
        let (declared, encoding) = definition.reading();
        Ok(Self { name, declared, encoding })
    }
}
