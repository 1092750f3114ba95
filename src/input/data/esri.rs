//! The ESRI ASCII format of a grid, and the .prj file beside it.

use super::cells::{Cell, is_number, numbers};
use super::marks::is_mark;
use super::{Grid, Interpolation, Marks, Placing};
use crate::input::text::{decoded, lines};

const KEYS: [&str; 10] =
    ["ncols", "nrows", "xllcorner", "yllcorner", "xllcenter", "yllcenter", "cellsize", "dx", "dy", "nodata_value"];
/// The format's mark of no data, unless the header gives another.
const NO_DATA: f64 = -9999.0;

fn words(line: &str) -> impl Iterator<Item = &str> + Clone {
    line.split(|c: char| c.is_whitespace() || c == ';')
        .map(|word| word.trim_matches('"'))
        .filter(|word| !word.is_empty())
}

fn key_of(line: &str) -> Option<&'static str> {
    let word = words(line).next()?.to_lowercase().replace("centre", "center");
    KEYS.into_iter().find(|&key| key == word || key == "nodata_value" && word == "nodata")
}

pub fn is_grid(text: &str) -> bool {
    lines(text).take(100).any(|line| matches!(key_of(line), Some("ncols" | "nrows" | "cellsize")))
}

/// Whether a .prj file has latitudes and longitudes.
pub fn is_in_degrees(projection: &[u8]) -> bool {
    let text = decoded(projection).to_uppercase().split_whitespace().collect::<String>();
    let is_geographic = ["GEOGCS", "GEOGCRS", "PROJECTIONGEOGRAPHIC"].iter().any(|word| text.contains(word));
    is_geographic && !text.contains("PROJCS") && !text.contains("PROJCRS")
}

/// NaN and the infinities, as the C libraries print them.
fn is_void(word: &str) -> bool {
    let word = word.trim_start_matches(['-', '+']);
    word.starts_with("1.#") || ["nan", "nan(ind)", "inf", "infinity"].iter().any(|void| word.eq_ignore_ascii_case(void))
}

impl Grid {
    /// Also returns what is doubtful about it.
    pub fn parse(
        name: &str,
        bytes: &[u8],
        interpolation: Interpolation,
        marks: &Marks,
    ) -> Result<(Self, Option<String>), String> {
        let text = decoded(bytes);
        let lines = (1..).zip(lines(&text)).filter(|(_, line)| words(line).next().is_some());
        let mut lines = lines.skip_while(|(_, line)| key_of(line).is_none()).peekable();
        let mut header: Vec<(&str, Cell)> = Vec::new();
        while let Some((line, text)) = lines.next_if(|(_, text)| key_of(text).is_some()) {
            let key = key_of(text).unwrap_or_default();
            if header.iter().any(|&(other, _)| other == key) || words(text).count() != 2 {
                return Err(format!("line {line}: `{key}` must be given once, with one number"));
            }
            header.push((key, Cell { text: words(text).nth(1).unwrap_or_default(), line }));
        }
        // NaN or an infinity may mark no data, and is read as the number that stands for that.
        let mark = header.iter().find(|(key, cell)| *key == "nodata_value" && is_number(cell.text));
        let mark = mark.map_or("-9999", |(_, cell)| cell.text);
        let cells = lines.flat_map(|(line, text)| words(text).map(move |text| Cell { text, line }));
        let all = header.iter().map(|&(_, cell)| cell).chain(cells.clone());
        let mut values =
            numbers(all.map(|cell| if is_void(cell.text) { Cell { text: mark, ..cell } } else { cell }), '.')?;
        let head: Vec<f64> = values.drain(..header.len()).collect();
        let given = |key: &str| header.iter().position(|&(other, _)| other == key).map(|at| (head[at], header[at].1));

        let (mut counts, mut first, mut size) = ([0; 2], [0.0; 2], [0.0; 2]);
        for axis in 0..2 {
            let one_of = |keys: [&str; 2]| match keys.map(given) {
                [Some(found), None] | [None, Some(found)] => Ok(found),
                [Some(_), Some((_, cell))] => {
                    Err(format!("line {}: give {} or {}, not both", cell.line, keys[0], keys[1]))
                }
                _ => Err(format!("the header lacks `{}`", keys[0])),
            };
            let ((count, count_cell), (step, step_cell)) =
                (one_of([KEYS[axis], ""])?, one_of(["cellsize", KEYS[7 + axis]])?);
            if count < 1.0 || count.fract() != 0.0 {
                return Err(count_cell.refuse("is not a whole number of at least 1"));
            } else if step <= 0.0 {
                return Err(step_cell.refuse("is not a cell size greater than 0"));
            }
            let (origin, _) = one_of([KEYS[2 + axis], KEYS[4 + axis]])?;
            let offset = if given(KEYS[2 + axis]).is_some() { 0.5 * step } else { 0.0 };
            (counts[axis], first[axis], size[axis]) = (count as usize, origin + offset, step);
        }
        if counts[0].checked_mul(counts[1]) != Some(values.len()) {
            let line = cells.last().or(header.last().map(|&(_, cell)| cell)).map_or(0, |cell| cell.line);
            let [columns, rows] = counts;
            return Err(format!(
                "line {line}: there are {} values, but ncols and nrows are {columns} and {rows}",
                values.len()
            ));
        }
        let no_data = given("nodata_value").map_or(NO_DATA, |(mark, _)| mark);
        let is_declared = |value: f64| is_mark(value, no_data) || marks.has(value);
        values.iter_mut().filter(|value| is_declared(**value)).for_each(|value| *value = f64::NAN);
        let lines = cells.step_by(counts[0]).map(|cell| cell.line).collect();
        Ok(Self::of_values(name, Placing { counts, first, size }, values, lines, interpolation, marks))
    }
}
