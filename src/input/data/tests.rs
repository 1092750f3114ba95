//! Seeded property tests: however a file is spelled, it gives the clean file's numbers or is refused with its line.

use super::{Clock, Contents, Data, Grid, Interpolation, Marks, Series, Times};
use crate::numerics::Range;
use fastrand::Rng;

/// A hole anywhere in a series is an error here.
fn parse(bytes: &[u8], column: Option<&str>) -> Result<Data, String> {
    let Contents::Table(table) = Contents::new(bytes)? else {
        return Ok(Grid::parse("f", bytes, Interpolation::Linear, &Marks::default())?.0.into());
    };
    let columns = table.columns(column, &[])?;
    let clock =
        if let Times::Dates(dates) = &columns.times { Some(Clock { origin: dates[0], unit: 1.0 }) } else { None };
    match columns.holes.first() {
        Some((_, cause)) => Err(cause.clone()),
        None => Ok(Series::new("f", columns, Interpolation::Linear, &Marks::default(), clock).into()),
    }
}

/// In one of the encodings and with one of the line ends that people's programs use.
fn saved(lines: &[String], random: &mut Rng) -> Vec<u8> {
    let text = lines.join(["\n", "\r\n", "\r"][random.usize(..3)]) + ["", "\n", "\n\n"][random.usize(..3)];
    let marked = format!("\u{feff}{text}");
    match random.usize(..4) {
        0 => text.into_bytes(),
        1 => marked.into_bytes(),
        2 => marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        _ => marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
    }
}

fn some_number(random: &mut Rng) -> f64 {
    f64::from(random.i32(-99_999..99_999)) / 100.0
}

#[test]
fn a_series_reads_the_same_however_it_is_saved() {
    let mut random = Rng::with_seed(1);
    for _ in 0..500 {
        let values: Vec<f64> = (0..random.usize(2..28)).map(|_| some_number(&mut random)).collect();
        let clean: String =
            values.iter().enumerate().map(|(day, value)| format!("{},{value}\n", 86400 * day)).collect();
        let (delimiter, is_quoted, has_dates) = ([",", ";", "\t"][random.usize(..3)], random.bool(), random.bool());
        let mark = if (delimiter != "," || is_quoted) && random.bool() { "," } else { "." };
        let row = |fields: [String; 3]| {
            fields.map(|field| if is_quoted { format!("\"{field}\"") } else { field }).join(delimiter)
        };
        let mut lines: Vec<String> =
            ["Gauge 7, daily", "", "2025"][..random.usize(..4)].iter().map(|&title| title.into()).collect();
        lines.push(row(["Time", "note", ["rate", "RATE", " Rate "][random.usize(..3)]].map(String::from)));
        for (day, value) in values.iter().enumerate() {
            let time = if has_dates { format!("2025-02-{:02}", day + 1) } else { (86400 * day).to_string() };
            lines.push(row([time, "ok".into(), value.to_string().replace('.', mark)]));
            lines.extend((random.usize(..8) == 0).then(|| delimiter.repeat(2 * random.usize(..2))));
        }
        let found =
            parse(&saved(&lines, &mut random), Some("rate")).unwrap_or_else(|cause| panic!("{cause}: {lines:?}"));
        assert_eq!(found.fingerprint(), parse(clean.as_bytes(), None).unwrap().fingerprint(), "{lines:?}");
    }
}

#[test]
fn a_grid_reads_the_same_however_it_is_saved_and_keeps_its_bounds() {
    let mut random = Rng::with_seed(2);
    for _ in 0..1000 {
        let (columns, rows) = (random.usize(1..7), random.usize(1..7));
        let values: Vec<f64> = (0..columns * rows).map(|_| some_number(&mut random)).collect();
        let origin =
            if random.bool() { ["xllcorner 10", "yllcorner -3"] } else { ["xllcenter 10.25", "yllcenter -2.75"] };
        let mut lines = vec![format!("ncols {columns}"), format!("nrows {rows}"), "cellsize 0.5".into()];
        lines.extend(origin.map(String::from));
        random.shuffle(&mut lines);
        lines.insert(0, ["", "Terrain, 2025"][random.usize(..2)].into());
        lines
            .extend(values.chunks(random.usize(1..9)).map(|row| row.iter().map(|value| format!(" {value}")).collect()));
        let (mark, space, is_upper) =
            ([".", ","][random.usize(..2)], [" ", "\t", "  "][random.usize(..3)], random.bool());
        let spelled = |line: &String| {
            (if is_upper { line.to_uppercase() } else { line.clone() }).replace('.', mark).replace(' ', space)
        };
        let lines: Vec<String> = lines.iter().map(spelled).collect();
        let Ok(Data::Grid(grid)) = parse(&saved(&lines, &mut random), None) else { panic!("{lines:?}") };
        let (i, j) = (random.usize(..columns), random.usize(..rows));
        assert_eq!(grid.at(10.25 + 0.5 * i as f64, -2.75 + 0.5 * j as f64), values[(rows - 1 - j) * columns + i]);

        let mut point = || [10.0 + 0.5 * columns as f64 * random.f64(), -3.0 + 0.5 * rows as f64 * random.f64()];
        let (a, b) = (point(), point());
        let (slopes, rest, range) = grid.over([0, 1].map(|axis| Range::between(a[axis], b[axis])));
        let [x, y] = [0, 1].map(|axis| a[axis] + random.f64() * (b[axis] - a[axis]));
        for (range, seen) in [(range, grid.at(x, y)), (rest, grid.at(x, y) - slopes[0] * x - slopes[1] * y)] {
            assert!(range.low - 1e-6 <= seen && seen <= range.high + 1e-6, "{seen} in {range:?}");
        }
    }
}

#[test]
fn the_tables_of_programs_and_agencies_give_their_own_column() {
    let clean = parse(b"0,3\n86400,5\n172800,4", None).unwrap();
    let times = |header: &str, row: &dyn Fn(usize, u32, u32) -> String| {
        let rows = [3, 5, 4].into_iter().enumerate().map(|(day, rate)| row(day, 86400 * day as u32, rate));
        [header.to_owned()].into_iter().chain(rows).collect::<Vec<_>>().join("\n")
    };
    let day =
        |day: usize, mark: &str| [["2025", "01", "30"], ["2025", "01", "31"], ["2025", "02", "01"]][day].join(mark);
    for text in [
        times("# time rate evap", &|_, t, rate| format!("{t} {rate} 100")),
        times("time [s] rate [mm / d] evap (mm)", &|_, t, rate| format!("{t} {rate} 100")),
        times("time in seconds  evap  rate", &|_, t, rate| format!("{t} 100 {rate}")),
        times("time     evap   rate", &|k, t, rate| format!("{t:<8} {:<6} {rate}", ["1", "", "2"][k])),
        times("time rate note", &|k, t, rate| format!("{t} {rate} {}", ["ok", "", ""][k])),
        times("\"time\" \"rate\"", &|k, t, rate| format!("\"{}\" {t} {rate}", k + 1)),
        times(",time,rate", &|k, t, rate| format!("{k},{t},{rate}")),
        times("\"\",\"rate\",\"date\"", &|k, _, rate| format!("\"{}\",{rate},{}", k + 1, day(k, "-"))),
        times("rate,t", &|_, t, rate| format!("{rate},{t}")),
        times(",rate", &|k, _, rate| format!("{} 00:00:00,{rate}", day(k, "-"))),
        times("when rate", &|k, _, rate| format!("{} 9:00 {rate}", day(k, "/"))),
        times("date,time,rate", &|k, _, rate| {
            format!("{},{},{rate}", day(k.max(1), "-"), ["0:00", "24:00", "24:00"][k])
        }),
        times("# 260 5.18 De Bilt\n# STN,YYYYMMDD,   HH, rate\n", &|k, _, rate| {
            format!("  260,{},   24, {rate}", day(k, ""))
        }),
        times("STATION,NAME,DATE,rate", &|k, _, rate| format!("US1,\"A PARK, NY US\",{},{rate}", day(k, "-"))),
        times("STATION,DATE,rate", &|k, _, rate| format!("US1,{},{rate}", day(k, ""))),
        times("# 1 site\nagency\tsite\tdatetime\ttz_cd\trate\n5s\t15s\t20d\t6s\t14n", &|k, _, rate| {
            format!("USGS\t01\t{} {}\t{rate}", day(k, "-"), ["00:00\tEST", "01:00\tEDT", "01:00\tEDT"][k])
        }),
    ] {
        let found = parse(text.as_bytes(), Some("rate")).unwrap_or_else(|cause| panic!("{cause}:\n{text}"));
        assert_eq!(found.fingerprint(), clean.fingerprint(), "{text}");
    }
}

#[test]
fn doubtful_files_are_refused_with_their_line() {
    for (text, cause) in [
        ("t,rate\n01/02/2025,1\n02/02/2025,2", "line 2: `01/02/2025` is an ambiguous"),
        ("t,rate\n0,1\n\n2,1\n1,1", "line 5: `1` is not after"),
        ("t,rate\n1 Feb 2025,1\n2 Feb 2025,2", "line 2: `1 Feb 2025` is an ambiguous date"),
        ("rate,depth\n1,0\n2,1", "line 2: the time and the values must be two columns"),
        (",depth,rate\n0,5,1\n1,7,2", "line 2: the first column counts the rows"),
        ("t  rate  evap\n0  1     100\n1        100\n2  1     100", "line 3: a value is missing"),
        ("t rate evap\n0 1 100\n1 100\n2 1 100", "line 3: it has fewer fields"),
        ("time in days rate evap\n0 1 100\n1 1 100", "line 1: its names do not match"),
        ("t,rate\n0,1\n0,2", "line 3: `0` is not after"),
        ("t,rate\n0,1\n1,\n2,3", "line 3: a value is missing"),
        ("t,rate\n0,1\n1,NaN\n2,3", "line 3: `NaN` is not a finite"),
        ("t,rate\nx,1\n1,2\n2,3", "line 2: `x` is not a finite"),
        ("t,rate\n0,1,5\n1,2,5", "line 2: there are more fields"),
        ("t\trate\n0\t1,250\n1\t2,500", "line 2: `1,250` is ambiguous"),
        ("t;rate\n0;1,5\n1;2.5", "different decimal marks"),
        ("t,Rate,RATE\n0,1,2\n1,2,3", "line 1: the column `rate` is ambiguous"),
        ("t,rain\n0,1\n1,2", "line 1: there is no column `rate`"),
        ("t,rate\n2025-01-01T00:00Z,1\n2025-01-02,2", "line 3: `2025-01-02` is ambiguous"),
        ("ncols 2\nnrows 2\nxllcorner 0\nyllcorner 0\ncellsize 1\n1 2\n3", "line 7: there are 3 values"),
        ("ncols 2\nnrows 1\nxllcorner 0\ncellsize 1\n1 2", "lacks `yllcorner`"),
    ] {
        let found = parse(text.as_bytes(), Some("rate")).unwrap_err();
        assert!(found.contains(cause), "{found}");
    }
}

#[test]
fn damaged_files_never_panic() {
    let mut random = Rng::with_seed(3);
    let samples = [
        "a title\nt;rate\n2025-01-01;1,5\n2025-01-02;\"2\"\n",
        "ncols 2\nnrows 2\nxllcorner 0\nyllcenter 0\ncellsize 1\n1 2\n3 -9999",
    ];
    let mut accepted = 0;
    for case in 0..4000 {
        let mut bytes = samples[case % 2].as_bytes().to_vec();
        for _ in 0..random.usize(1..4) {
            let (at, alphabet) = (random.usize(..bytes.len()), b"0129.,;-e\n\t \"#\xe2\x00");
            bytes.splice(at..at + random.usize(..2), random.bool().then(|| alphabet[random.usize(..alphabet.len())]));
        }
        accepted += usize::from(parse(&bytes, random.bool().then_some("rate")).is_ok());
    }
    assert!((200..3800).contains(&accepted), "{accepted}");
}
