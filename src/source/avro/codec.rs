//! The ways in which the blocks of an Avro file are compressed.

use std::borrow::Cow;
use std::io::Read;

/// The limit on a block, both before and after it is decompressed.
pub(super) const LONGEST_BLOCK: u64 = 256 << 20;

#[derive(Clone, Copy)]
pub(super) enum Codec {
    None,
    Bzip2,
    Deflate,
    Snappy,
    Xz,
    Zstandard,
}

fn read_block(reader: impl Read) -> Option<Vec<u8>> {
    let mut plain = Vec::new();
    let length = reader.take(LONGEST_BLOCK + 1).read_to_end(&mut plain).ok()?;
    if length as u64 <= LONGEST_BLOCK { Some(plain) } else { None }
}

/// Snappy has no checksum of its own, so Avro appends one.
fn read_snappy(block: &[u8]) -> Option<Vec<u8>> {
    let (packed, checksum) = block.split_last_chunk()?;
    if snap::raw::decompress_len(packed).ok()? as u64 > LONGEST_BLOCK {
        return None;
    }
    let plain = snap::raw::Decoder::new().decompress_vec(packed).ok()?;
    let mut crc = flate2::Crc::new();
    crc.update(&plain);
    if crc.sum() == u32::from_be_bytes(*checksum) { Some(plain) } else { None }
}

impl Codec {
    pub fn named(name: &[u8]) -> Option<Self> {
        match name {
            b"null" => Some(Self::None),
            b"bzip2" => Some(Self::Bzip2),
            b"deflate" => Some(Self::Deflate),
            b"snappy" => Some(Self::Snappy),
            b"xz" => Some(Self::Xz),
            b"zstandard" => Some(Self::Zstandard),
            _ => None,
        }
    }

    /// Gives `None` if the block is damaged, or too long.
    pub fn decompress(self, block: &[u8]) -> Option<Cow<'_, [u8]>> {
        let plain = match self {
            Self::None => return Some(block.into()),
            Self::Bzip2 => read_block(bzip2::bufread::BzDecoder::new(block))?,
            Self::Deflate => read_block(flate2::bufread::DeflateDecoder::new(block))?,
            Self::Snappy => read_snappy(block)?,
            Self::Xz => read_block(lzma_rust2::XzReader::new(block, false))?,
            Self::Zstandard => read_block(zstd::Decoder::with_buffer(block).ok()?)?,
        };
        Some(plain.into())
    }
}
