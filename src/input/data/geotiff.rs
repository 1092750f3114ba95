//! Reads a GeoTIFF of one band, whose rows run from west to east and follow each other from north to south.

use super::marks::is_mark;
use super::pixels::Pixels;
use super::{Grid, Interpolation, Marks, Placing};
use std::fs::File;
use std::io::{BufReader, Read};
use std::os::unix::fs::FileExt;
use std::path::Path;
use tiff::decoder::{ChunkType, Decoder, DecodingResult, Limits};
use tiff::tags::Tag;

/// A raster with more pixels is decoded only where a rank needs it.
const MOST_AT_ONCE: usize = 1 << 20;
/// A strip or a tile is decoded whole.
const LARGEST_CHUNK: usize = 1 << 27;
/// A stamp covers at most so many blocks of a file, of so many bytes.
const STAMPED: [u64; 2] = [4096, 1 << 17];
const GDAL_METADATA: Tag = Tag::Unknown(42112);
/// GeoTIFF's keys, and their values for degrees and for values at points.
const GEOGRAPHIC: [u16; 2] = [1024, 2];
pub(super) const AT_POINTS: [u16; 2] = [1025, 2];

pub(super) fn is_tiff(bytes: &[u8]) -> bool {
    [b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"].iter().any(|magic| bytes.starts_with(*magic))
}

/// NetCDF 4 is HDF5.
pub(super) fn is_netcdf(bytes: &[u8]) -> bool {
    [b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF"].iter().any(|magic| bytes.starts_with(*magic))
}

/// What stands in the place of a binary raster's bytes: its first four, and a checksum. `None` for any other file.
pub(super) fn stamp(path: &Path) -> std::io::Result<Option<Vec<u8>>> {
    let (file, mut magic) = (File::open(path)?, Vec::new());
    if !file.metadata()?.is_file() {
        return Ok(None);
    }
    (&file).take(4).read_to_end(&mut magic)?;
    if !is_tiff(&magic) {
        return Ok(is_netcdf(&magic).then_some(magic));
    }
    let (length, mut block) = (file.metadata()?.len(), vec![0; STAMPED[1] as usize]);
    let mut hash = length;
    for start in (0..length).step_by(length.div_ceil(STAMPED[0]).max(STAMPED[1]) as usize) {
        block.fill(0);
        file.read_exact_at(&mut block[..(length - start).min(STAMPED[1]) as usize], start)?;
        let words = block.as_chunks::<8>().0.iter().map(|&word| u64::from_le_bytes(word));
        hash = words.fold(hash, |hash, word| (hash ^ word).wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(29));
    }
    Ok(Some([magic, hash.to_le_bytes().into()].concat()))
}

/// The coordinate system, as GeoTIFF's three tags have it.
#[derive(Clone, Debug, Default)]
pub(super) struct GeoKeys {
    pub directory: Vec<u16>,
    pub reals: Vec<f64>,
    pub text: String,
}

impl GeoKeys {
    fn get(&self, key: u16) -> Option<u16> {
        self.directory.chunks_exact(4).skip(1).find(|entry| entry[0] == key && entry[1] == 0).map(|entry| entry[3])
    }
}

pub(super) struct Image {
    decoder: Decoder<BufReader<File>>,
    pub placing: Placing,
    pub keys: GeoKeys,
    /// By chunk; GDAL gives none to one without data.
    byte_counts: Vec<u64>,
    no_data: Option<f64>,
    /// The user's further marks of no data.
    marks: Vec<f64>,
    /// The scale and the offset.
    scaling: [f64; 2],
}

fn unreadable(cause: tiff::TiffError) -> String {
    match cause {
        tiff::TiffError::UnsupportedError(cause) => {
            format!(
                "this kind of TIFF is not supported ({cause}); convert it: gdal_translate -co COMPRESS=DEFLATE in.tif out.tif"
            )
        }
        tiff::TiffError::LimitsExceeded => {
            "its header claims more than a file can hold; it is too large or corrupt".into()
        }
        cause => format!("the file is truncated or corrupt ({cause})"),
    }
}

/// The number in the item of GDAL's metadata that has this `role`.
fn item(metadata: &str, role: &str) -> Option<f64> {
    metadata.split_once(&format!("role=\"{role}\""))?.1.split(['>', '<']).nth(1)?.trim().parse().ok()
}

impl Image {
    /// Reads the header, and checks that the file has all that it lists.
    pub fn open(path: &Path) -> Result<Self, String> {
        let (file, name) = (File::open(path).map_err(|cause| cause.to_string())?, path.display());
        let length = file.metadata().map_err(|cause| cause.to_string())?.len();
        let mut limits = Limits::default();
        (limits.decoding_buffer_size, limits.intermediate_buffer_size) = (8 * LARGEST_CHUNK, 8 * LARGEST_CHUNK);
        let mut decoder = Decoder::new(BufReader::new(file)).map_err(unreadable)?.with_limits(limits);
        let tags = match decoder.get_chunk_type() {
            ChunkType::Strip => [Tag::StripOffsets, Tag::StripByteCounts],
            ChunkType::Tile => [Tag::TileOffsets, Tag::TileByteCounts],
        };
        let [offsets, byte_counts] = tags.map(|tag| decoder.get_tag_u64_vec(tag).map_err(unreadable));
        let (offsets, byte_counts) = (offsets?, byte_counts?);
        let end =
            offsets.iter().zip(&byte_counts).map(|(start, count)| start.saturating_add(*count)).max().unwrap_or(0);
        let bands: u32 = decoder.find_tag_unsigned(Tag::SamplesPerPixel).map_err(unreadable)?.unwrap_or(1);
        if end > length {
            return Err(format!("the file is truncated: it has {length} bytes, and its pixels run to byte {end}"));
        } else if bands != 1 {
            return Err(format!("it has {bands} bands; pick one: gdal_translate -b 1 {name} band.tif"));
        }
        let keys = GeoKeys {
            directory: decoder.get_tag_u16_vec(Tag::GeoKeyDirectoryTag).unwrap_or_default(),
            reals: decoder.get_tag_f64_vec(Tag::GeoDoubleParamsTag).unwrap_or_default(),
            text: decoder.get_tag_ascii_string(Tag::GeoAsciiParamsTag).unwrap_or_default(),
        };
        if keys.get(GEOGRAPHIC[0]) == Some(GEOGRAPHIC[1]) {
            return Err(format!(
                "it is in degrees (a geographic system), but x and y must be lengths. Project it, with the code of the \
                 place's UTM zone: gdalwarp -t_srs EPSG:326NN -r bilinear {name} projected.tif"
            ));
        }
        let placing = Self::placing(&mut decoder, &keys, path)?;
        let no_data = decoder.get_tag_ascii_string(Tag::GdalNodata).ok().and_then(|text| text.trim().parse().ok());
        if no_data.is_none() && Self::has_mask(&mut decoder).map_err(unreadable)? {
            return Err(format!(
                "a mask marks its voids; give them a value instead: gdalwarp -dstnodata -9999 {name} marked.tif"
            ));
        }
        let metadata = decoder.get_tag_ascii_string(GDAL_METADATA).unwrap_or_default();
        let scaling = [item(&metadata, "scale").unwrap_or(1.0), item(&metadata, "offset").unwrap_or(0.0)];
        let image = Self { decoder, placing, keys, byte_counts, no_data, marks: Vec::new(), scaling };
        let ([width, height], [columns, rows]) = (image.chunk_shape(), placing.counts);
        if width * height > LARGEST_CHUNK {
            return Err(format!(
                "its {columns} by {rows} pixels come in pieces that are too large to decode, or the file is corrupt; \
                 tile it: gdal_translate -co TILED=YES {name} tiled.tif"
            ));
        } else if width * height == 0 || image.chunks() != image.byte_counts.len() {
            return Err(format!(
                "the file is corrupt: its strips or tiles do not cover its {columns} by {rows} pixels"
            ));
        }
        Ok(image)
    }

    fn has_mask(decoder: &mut Decoder<BufReader<File>>) -> tiff::TiffResult<bool> {
        let mut found = false;
        while !found && decoder.more_images() && decoder.next_image().is_ok() {
            found = decoder.find_tag_unsigned::<u32>(Tag::NewSubfileType)?.is_some_and(|kind| kind & 4 != 0);
        }
        decoder.seek_to_image(0).map(|()| found)
    }

    fn placing(decoder: &mut Decoder<BufReader<File>>, keys: &GeoKeys, path: &Path) -> Result<Placing, String> {
        let (columns, rows) = decoder.dimensions().map_err(unreadable)?;
        let [matrix, scale, tie] = [Tag::ModelTransformationTag, Tag::ModelPixelScaleTag, Tag::ModelTiepointTag]
            .map(|tag| decoder.get_tag_f64_vec(tag).unwrap_or_default());
        let mend = format!("gdalwarp -r bilinear {} north_up.tif", path.display());
        let (size, corner) = match (&matrix[..], &scale[..], &tie[..]) {
            (_, &[dx, dy, ..], &[i, j, _, x, y, _]) => ([dx, dy], [x - i * dx, y + j * dy]),
            (&[dx, xj, _, x, yi, dy, _, y, ..], ..) if xj.abs() + yi.abs() <= 1e-12 * dx.abs() => ([dx, -dy], [x, y]),
            (&[], _, &[]) => {
                return Err(format!(
                    "it does not say where it lies; place it: gdal_translate -a_ullr WEST NORTH EAST SOUTH {} placed.tif",
                    path.display()
                ));
            }
            _ => return Err(format!("it is rotated, sheared or placed by control points; turn it north up: {mend}")),
        };
        if !size.iter().all(|size| size.is_normal() && *size > 0.0) || !corner.iter().all(|x| x.is_finite()) {
            return Err(format!("it is flipped, or its pixels have no size; turn it north up: {mend}"));
        }
        let inset = if keys.get(AT_POINTS[0]) == Some(AT_POINTS[1]) { 0.0 } else { 0.5 };
        let first = [corner[0] + inset * size[0], corner[1] - (inset + f64::from(rows) - 1.0) * size[1]];
        Ok(Placing { counts: [columns as usize, rows as usize], first, size })
    }

    pub fn chunk_shape(&self) -> [usize; 2] {
        let (width, height) = self.decoder.chunk_dimensions();
        [width as usize, (height as usize).min(self.placing.counts[1])]
    }

    pub fn chunks(&self) -> usize {
        (0..2).map(|axis| self.placing.counts[axis].div_ceil(self.chunk_shape()[axis])).product()
    }

    /// The values of a strip or a tile, scaled, with NaN for no data.
    pub fn chunk(&mut self, number: usize) -> Result<Vec<f64>, String> {
        let (width, height) = self.decoder.chunk_data_dimensions(number as u32);
        let [scale, offset] = self.scaling;
        if self.byte_counts[number] == 0 {
            return Ok(vec![self.no_data.map_or(offset, |_| f64::NAN); width as usize * height as usize]);
        }
        macro_rules! as_reals {
            ($decoded:expr, $($kind:ident),*) => {
                match $decoded {
                    $(DecodingResult::$kind(values) => values.into_iter().map(|value| value as f64).collect(),)*
                    DecodingResult::F16(values) => values.into_iter().map(|value| value.to_f64()).collect(),
                    DecodingResult::F64(values) => values,
                }
            };
        }
        let decoded = self.decoder.read_chunk(number as u32).map_err(unreadable)?;
        let is_single = matches!(decoded, DecodingResult::F32(_));
        let marks = self.marks.iter().chain(&self.no_data);
        let marks: Vec<f64> = marks.map(|&mark| if is_single { f64::from(mark as f32) } else { mark }).collect();
        let mut values: Vec<f64> = as_reals!(decoded, U8, U16, U32, U64, I8, I16, I32, I64, F32);
        if values.len() != width as usize * height as usize {
            return Err("its pixels are not whole bytes; convert it: gdal_translate -ot Float32 in.tif out.tif".into());
        }
        for value in &mut values {
            let is_void = !value.is_finite() || marks.iter().any(|&mark| is_mark(*value, mark));
            *value = if is_void { f64::NAN } else { *value * scale + offset };
        }
        Ok(values)
    }
}

impl Grid {
    /// From the file at `path`, which has this [`stamp`]. Also returns what is doubtful about it.
    pub fn of_geotiff(
        name: &str,
        (path, stamp): (&Path, &[u8]),
        interpolation: Interpolation,
        marks: &Marks,
    ) -> Result<(Self, Option<String>), String> {
        let image = Image { marks: marks.numbers.clone(), ..Image::open(path)? };
        let (placing, pixels) = (image.placing, Pixels::on_demand(image));
        let count = placing.counts[0] * placing.counts[1];
        if count > MOST_AT_ONCE {
            let words =
                stamp.iter().map(|&byte| u64::from(byte)).chain(marks.numbers.iter().map(|mark| mark.to_bits()));
            return Ok((Self::new(name, placing, pixels, interpolation, words), None));
        }
        let read = |index: usize| pixels.fault(index).map_or_else(|| Ok(pixels.at(index)), Err);
        Ok(Self::of_values(
            name,
            placing,
            (0..count).map(read).collect::<Result<_, _>>()?,
            Vec::new(),
            interpolation,
            marks,
        ))
    }
}
