//! Run-length encoding of a text column whose value stays the same for many rows.
//!
//! The `parquet` crate would hash every row's text to find it in the dictionary. This builds the same pages with
//! one look-up for each run: a dictionary, and its indices in Parquet's run-length encoding.

use std::collections::BTreeMap;

use bytes::Bytes;
use parquet::basic::{Compression, Encoding, ZstdLevel};
use parquet::column::page::{CompressedPage, Page, PageWriter};
use parquet::column::writer::ColumnCloseResult;
use parquet::errors::Result;
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::statistics::Statistics;
use parquet::file::writer::{SerializedPageWriter, TrackedWrite};
use parquet::schema::types::ColumnDescPtr;
use zstd::bulk::Compressor;

use crate::avro::AvroPut;

#[derive(Default)]
pub(super) struct RunLengthColumn {
    /// Each text, with its index in order of appearance.
    dictionary: BTreeMap<String, u32>,
    plain_dictionary: Vec<u8>,
    /// The dictionary index and the number of rows of each run.
    runs: Vec<(u32, u32)>,
}

impl RunLengthColumn {
    pub(super) fn extend(&mut self, text: &str, rows: usize) {
        if rows == 0 {
            return;
        }
        let index = self.dictionary.get(text).copied().unwrap_or_else(|| {
            let index = self.dictionary.len() as u32;
            self.dictionary.insert(text.to_owned(), index);
            self.plain_dictionary.extend_from_slice(&(text.len() as u32).to_le_bytes());
            self.plain_dictionary.extend_from_slice(text.as_bytes());
            index
        });
        match self.runs.last_mut() {
            Some((last, length)) if *last == index => *length += rows as u32,
            _ => self.runs.push((index, rows as u32)),
        }
    }

    /// The column chunk's bytes, and their metadata for the footer.
    pub(super) fn encode(
        &self,
        column: ColumnDescPtr,
        compressor: &mut Compressor,
    ) -> Result<(Bytes, ColumnCloseResult)> {
        let rows: u32 = self.runs.iter().map(|(_, length)| length).sum();
        let indices = self.encode_indices();
        let dictionary_page = Page::DictionaryPage {
            buf: compressor.compress(&self.plain_dictionary)?.into(),
            num_values: self.dictionary.len() as u32,
            encoding: Encoding::PLAIN,
            is_sorted: false,
        };
        let data_page = Page::DataPage {
            buf: compressor.compress(&indices)?.into(),
            num_values: rows,
            encoding: Encoding::RLE_DICTIONARY,
            def_level_encoding: Encoding::RLE,
            rep_level_encoding: Encoding::RLE,
            statistics: None,
        };
        let mut chunk = TrackedWrite::new(Vec::new());
        let mut pages = SerializedPageWriter::new(&mut chunk);
        let first = pages.write_page(CompressedPage::new(dictionary_page, self.plain_dictionary.len()))?;
        let second = pages.write_page(CompressedPage::new(data_page, indices.len()))?;
        let chunk = Bytes::from(chunk.into_inner()?);

        let bound = |text: Option<&String>| text.map(|text| text.as_str().into());
        let (least, greatest) = (bound(self.dictionary.keys().next()), bound(self.dictionary.keys().next_back()));
        let metadata = ColumnChunkMetaData::builder(column)
            .set_compression(Compression::ZSTD(ZstdLevel::default()))
            .set_encodings(vec![Encoding::PLAIN, Encoding::RLE, Encoding::RLE_DICTIONARY])
            .set_num_values(rows.into())
            .set_dictionary_page_offset(Some(0))
            .set_data_page_offset(second.offset as i64)
            .set_total_compressed_size(chunk.len() as i64)
            .set_total_uncompressed_size((first.uncompressed_size + second.uncompressed_size) as i64)
            .set_statistics(Statistics::byte_array(least, greatest, None, Some(0), false))
            .build()?;
        let closed = ColumnCloseResult {
            bytes_written: chunk.len() as u64,
            rows_written: rows.into(),
            metadata,
            bloom_filter: None,
            column_index: None,
            offset_index: None,
        };
        Ok((chunk, closed))
    }

    fn encode_indices(&self) -> Vec<u8> {
        let bits = (self.dictionary.len() as u32).saturating_sub(1).max(1).ilog2() + 1;
        let mut out = vec![bits as u8];
        for (index, length) in &self.runs {
            // A run starts with twice its length as a varint, which is just how Avro writes a count.
            length.put(&mut out);
            out.extend_from_slice(&index.to_le_bytes()[..bits.div_ceil(8) as usize]);
        }
        out
    }
}
