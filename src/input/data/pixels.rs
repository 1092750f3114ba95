//! The values of a grid: all in memory, or decoded piece by piece where they are first needed.

use super::geotiff::Image;
use crate::numerics::Range;
use crate::parallel::Table;
use std::sync::{Mutex, OnceLock};

/// Over more pixels than this, nothing is decoded for the sake of a bound.
const MOST_BOUNDED: usize = 1 << 24;

/// By row from the top; NaN for no data.
pub(super) enum Pixels {
    Whole(Table<f64>, Range),
    OnDemand(Box<Chunks>),
}

pub(super) struct Chunks {
    image: Mutex<Image>,
    counts: [usize; 2],
    shape: [usize; 2],
    decoded: Vec<OnceLock<Chunk>>,
}

/// A strip or a tile. It has no values if it has no data, or cannot be read.
struct Chunk {
    values: Vec<f64>,
    range: Range,
    fault: Option<String>,
}

fn range_of(values: &[f64]) -> Range {
    Range::of(values.iter().copied().filter(|value| !value.is_nan()))
}

impl std::fmt::Debug for Pixels {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.write_str("pixels")
    }
}

impl Chunks {
    fn across(&self) -> usize {
        self.counts[0].div_ceil(self.shape[0])
    }

    fn chunk(&self, number: usize) -> &Chunk {
        self.decoded[number].get_or_init(|| {
            let read = self.image.lock().unwrap_or_else(|poisoned| poisoned.into_inner()).chunk(number);
            let (fault, values) = (read.as_ref().err().cloned(), read.unwrap_or_default());
            let range = range_of(&values);
            Chunk { values: if range == Range::EMPTY { Vec::new() } else { values }, range, fault }
        })
    }

    /// The column and the row of a chunk's first pixel, and its width.
    fn extent(&self, number: usize) -> [usize; 3] {
        let column = number % self.across() * self.shape[0];
        [column, number / self.across() * self.shape[1], self.shape[0].min(self.counts[0] - column)]
    }

    fn locate(&self, index: usize) -> (&Chunk, usize) {
        let (column, row) = (index % self.counts[0], index / self.counts[0]);
        let number = row / self.shape[1] * self.across() + column / self.shape[0];
        let [left, top, width] = self.extent(number);
        (self.chunk(number), (row - top) * width + column - left)
    }
}

impl Pixels {
    pub fn whole(values: Vec<f64>) -> Self {
        let range = range_of(&values);
        Self::Whole(values.into(), range)
    }

    pub fn on_demand(image: Image) -> Self {
        let (counts, shape) = (image.placing.counts, image.chunk_shape());
        let decoded = (0..image.chunks()).map(|_| OnceLock::new()).collect();
        Self::OnDemand(Box::new(Chunks { image: Mutex::new(image), counts, shape, decoded }))
    }

    #[inline]
    pub fn at(&self, index: usize) -> f64 {
        match self {
            Self::Whole(values, _) => values[index],
            Self::OnDemand(chunks) => {
                let (chunk, at) = chunks.locate(index);
                chunk.values.get(at).copied().unwrap_or(f64::NAN)
            }
        }
    }

    /// Why a pixel cannot be read, if it cannot.
    pub fn fault(&self, index: usize) -> Option<String> {
        if let Self::OnDemand(chunks) = self { chunks.locate(index).0.fault.clone() } else { None }
    }

    /// Bounds on the values in these `columns` and `rows`, both inclusive.
    pub fn range(&self, columns: [usize; 2], rows: [usize; 2]) -> Range {
        match self {
            Self::Whole(_, range) => *range,
            Self::OnDemand(_) if (columns[1] - columns[0] + 1) * (rows[1] - rows[0] + 1) > MOST_BOUNDED => Range::ALL,
            Self::OnDemand(chunks) => {
                let ([left, right], [top, bottom]) =
                    (columns.map(|i| i / chunks.shape[0]), rows.map(|j| j / chunks.shape[1]));
                let numbers = (top..=bottom).flat_map(|j| (left..=right).map(move |i| j * chunks.across() + i));
                let ranges = numbers.map(|number| chunks.chunk(number).range).filter(|&range| range != Range::EMPTY);
                ranges.reduce(Range::hull).unwrap_or(Range::ALL)
            }
        }
    }

    /// The indices of the pixels that have data, in order, unless they are more than the `most`.
    pub fn with_data(&self, most: usize) -> Result<Vec<usize>, String> {
        let known = |values: &[f64]| (0..values.len()).filter(|&at| !values[at].is_nan()).collect::<Vec<_>>();
        let chunks = match self {
            Self::Whole(values, _) => return Ok(known(values)),
            Self::OnDemand(chunks) => chunks,
        };
        let mut found = Vec::new();
        for number in 0..chunks.decoded.len() {
            let (chunk, [left, top, width]) = (chunks.chunk(number), chunks.extent(number));
            chunk.fault.clone().map_or(Ok(()), Err)?;
            found.extend(
                known(&chunk.values).into_iter().map(|at| (top + at / width) * chunks.counts[0] + left + at % width),
            );
            if found.len() > most {
                return Err(format!(
                    "it has data in more than {most} pixels; clip it, or coarsen it with gdalwarp -tr"
                ));
            }
        }
        found.sort_unstable();
        Ok(found)
    }
}
