//! Reads all frames of a zstd file.
//!
//! ruzstd's own reader ends with the first frame, and so would silently drop the rest of files that
//! have been joined. libzstd's goes on, but takes ten times as long to build.

use std::io::{self, BufRead, Read};

use ruzstd::decoding::errors::FrameDecoderError::ReadFrameHeaderError;
use ruzstd::decoding::errors::ReadFrameHeaderError::SkipFrame;
use ruzstd::decoding::{BlockDecodingStrategy, FrameDecoder};

pub(super) struct Frames<R> {
    pub(super) input: R,
    pub(super) frame: FrameDecoder,
}

impl<R: BufRead> Read for Frames<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let Self { input, frame } = self;
        while frame.can_collect() == 0 {
            if !frame.is_finished() {
                let one_block = BlockDecodingStrategy::UptoBlocks(1);
                frame
                    .decode_blocks(&mut *input, one_block)
                    .map_err(damaged)?;
                continue;
            }
            let stated = frame.get_checksum_from_data();
            if stated.is_some() && stated != frame.get_calculated_checksum() {
                return Err(damaged("its checksum is wrong"));
            }
            if input.fill_buf()?.is_empty() {
                return Ok(0);
            }
            match frame.reset(&mut *input) {
                Err(ReadFrameHeaderError(SkipFrame { length, .. })) => {
                    io::copy(&mut input.take(length.into()), &mut io::sink())?;
                }
                begun => begun.map_err(damaged)?,
            }
        }
        frame.read(buffer)
    }
}

fn damaged(cause: impl std::fmt::Display) -> io::Error {
    io::Error::other(format!("it cannot be read as zstd: {cause}"))
}
