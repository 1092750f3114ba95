//! Writes a map as a GeoTIFF or an ESRI grid, in the place and the coordinate system of another.

use super::geotiff::{AT_POINTS, GeoKeys, Image, is_tiff};
use super::{Contents, Grid, Interpolation, Marks, Placing, read_file};
use crate::parallel::{Error, Result};
use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;
use tiff::encoder::TiffEncoder;
use tiff::encoder::compression::{CompressionAlgorithm, Deflate};
use tiff::tags::Tag;

const NO_DATA: f64 = -9999.0;

/// Where the pixels of a map lie.
pub struct Raster {
    pub placing: Placing,
    keys: GeoKeys,
    /// The text of a .prj file.
    projection: Option<String>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Format {
    GeoTiff,
    Esri,
}

impl Format {
    pub fn of(path: &Path) -> Result<Self> {
        match path.extension().unwrap_or_default().to_string_lossy().to_lowercase().as_str() {
            "tif" | "tiff" => Ok(Self::GeoTiff),
            "asc" | "txt" | "grd" => Ok(Self::Esri),
            _ => Err(Error::input(format!(
                "{} must end in .tif for a GeoTIFF, or .asc for an ESRI grid",
                path.display()
            ))),
        }
    }
}

impl Raster {
    /// With no coordinate system.
    pub fn new(placing: Placing) -> Self {
        Self { placing, keys: GeoKeys::default(), projection: None }
    }

    pub fn like(path: &Path) -> Result<Self> {
        let (bytes, refuse) = (read_file(path)?, |cause: String| Error::input(format!("{}: {cause}", path.display())));
        if is_tiff(&bytes) {
            let Image { placing, keys, .. } = Image::open(path).map_err(refuse)?;
            return Ok(Self { placing, keys, projection: None });
        }
        let Contents::Grid = Contents::new(&bytes).map_err(refuse)? else {
            return Err(refuse("it is not a raster".into()));
        };
        let (grid, _) = Grid::parse("", &bytes, Interpolation::Linear, &Marks::default()).map_err(refuse)?;
        Ok(Self { projection: std::fs::read_to_string(path.with_extension("prj")).ok(), ..Self::new(grid.placing) })
    }

    /// `row` fills the values of a row, counted from the top; they come as NaN, for no data. Returns whether the
    /// coordinate system, if there is one, could be written too.
    pub fn write(&self, path: &Path, row: impl Fn(usize, &mut [f64])) -> Result<bool> {
        let (format, [columns, rows]) = (Format::of(path)?, self.placing.counts);
        let rows = (0..rows).map(|number| {
            let mut values = vec![f64::NAN; columns];
            row(number, &mut values);
            values.into_iter().map(|value| if value.is_nan() { NO_DATA } else { value }).collect()
        });
        let draft = path.with_extension("part");
        let write = || -> std::result::Result<bool, Box<dyn std::error::Error>> {
            let mut file = BufWriter::new(File::create(&draft)?);
            match format {
                Format::GeoTiff => self.write_geotiff(&mut file, rows)?,
                Format::Esri => self.write_esri(&mut file, rows)?,
            }
            file.flush()?;
            std::fs::rename(&draft, path)?;
            Ok(self.write_system(path, format)?)
        };
        write().map_err(|cause| {
            let _ = std::fs::remove_file(&draft);
            Error::writing(path, cause)
        })
    }

    /// The text of a .prj file goes into one again, or beside a GeoTIFF where GDAL looks for it. GeoTIFF's keys have no such text.
    fn write_system(&self, path: &Path, format: Format) -> std::io::Result<bool> {
        let Some(projection) = &self.projection else {
            return Ok(format == Format::GeoTiff || self.keys.directory.is_empty());
        };
        let system = projection.trim().replace('&', "&amp;").replace('<', "&lt;");
        match format {
            Format::Esri => std::fs::write(path.with_extension("prj"), projection)?,
            Format::GeoTiff => std::fs::write(
                format!("{}.aux.xml", path.display()),
                format!("<PAMDataset><SRS>{system}</SRS></PAMDataset>\n"),
            )?,
        }
        Ok(true)
    }

    fn write_esri(&self, file: &mut impl Write, mut rows: impl Iterator<Item = Vec<f64>>) -> std::io::Result<()> {
        let (Placing { counts, size: [dx, dy], .. }, [x, y]) =
            (self.placing, [0, 1].map(|axis| self.placing.side(axis, 0)));
        let size = if dx == dy { format!("cellsize {dx}") } else { format!("dx {dx}\ndy {dy}") };
        writeln!(
            file,
            "ncols {}\nnrows {}\nxllcorner {x}\nyllcorner {y}\n{size}\nNODATA_value {NO_DATA}",
            counts[0], counts[1]
        )?;
        rows.try_for_each(|row| {
            writeln!(file, "{}", row.iter().map(|value| format!("{value:?}")).collect::<Vec<_>>().join(" "))
        })
    }

    /// A strip a row, so that no more than a row is in memory.
    fn write_geotiff(&self, file: &mut BufWriter<File>, rows: impl Iterator<Item = Vec<f64>>) -> tiff::TiffResult<()> {
        let (mut encoder, Placing { counts, size, .. }) = (TiffEncoder::new(file)?, self.placing);
        let (mut image, mut offsets, mut lengths) = (encoder.image_directory()?, Vec::new(), Vec::new());
        for row in rows {
            let mut packed = Vec::new();
            Deflate::default().write_to(&mut packed, bytemuck::cast_slice(&row))?;
            offsets.push(u32::try_from(image.write_data(&packed[..])?)?);
            lengths.push(packed.len() as u32);
        }
        // One real of 64 bits a pixel, deflated.
        for (tag, value) in [
            (Tag::BitsPerSample, 64u16),
            (Tag::Compression, 8),
            (Tag::PhotometricInterpretation, 1),
            (Tag::SamplesPerPixel, 1),
            (Tag::SampleFormat, 3),
        ] {
            image.write_tag(tag, value)?;
        }
        for (tag, value) in [(Tag::ImageWidth, counts[0]), (Tag::ImageLength, counts[1]), (Tag::RowsPerStrip, 1)] {
            image.write_tag(tag, u32::try_from(value)?)?;
        }
        image.write_tag(Tag::StripOffsets, &offsets[..])?;
        image.write_tag(Tag::StripByteCounts, &lengths[..])?;
        image.write_tag(Tag::ModelPixelScaleTag, &[size[0], size[1], 0.0][..])?;
        image.write_tag(
            Tag::ModelTiepointTag,
            &[0.0, 0.0, 0.0, self.placing.side(0, 0), self.placing.side(1, counts[1]), 0.0][..],
        )?;
        image.write_tag(Tag::GdalNodata, NO_DATA.to_string().as_str())?;
        let GeoKeys { mut directory, reals, text } = self.keys.clone();
        // The tie point is a corner.
        directory.chunks_exact_mut(4).skip(1).filter(|entry| entry[0] == AT_POINTS[0]).for_each(|entry| entry[3] = 1);
        if !directory.is_empty() {
            image.write_tag(Tag::GeoKeyDirectoryTag, &directory[..])?;
        }
        if !reals.is_empty() {
            image.write_tag(Tag::GeoDoubleParamsTag, &reals[..])?;
        }
        if !text.is_empty() {
            image.write_tag(
                Tag::GeoAsciiParamsTag,
                text.bytes()
                    .map(|byte| if byte.is_ascii() { char::from(byte) } else { '?' })
                    .collect::<String>()
                    .as_str(),
            )?;
        }
        image.finish()
    }
}
