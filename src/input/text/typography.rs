//! Text that was pasted from a web page or a PDF, with its typographic spaces, minus signs and quotes.

const DOUBLE_QUOTES: [char; 6] = ['"', '“', '”', '„', '″', '＂'];
const SINGLE_QUOTES: [char; 5] = ['\'', '‘', '’', '‚', '′'];

/// What was meant by a character outside a name or a path.
fn plain(character: char, text: &mut String) {
    match character {
        '\u{ad}' | '\u{200b}'..='\u{200f}' | '\u{2060}' | '\u{feff}' => {}
        '\n' | '\t' => text.push(character),
        _ if character.is_whitespace() => text.push(' '),
        '−' | '‐'..='—' | '－' => text.push('-'),
        '×' | '·' | '⋅' | '∗' => text.push('*'),
        'ˆ' => text.push('^'),
        '≤' => text.push_str("<="),
        '≥' => text.push_str(">="),
        'ﬁ' => text.push_str("fi"),
        'ﬂ' => text.push_str("fl"),
        _ => text.push(character),
    }
}

/// An expression as it would have been typed.
pub fn typed_expression(pasted: &str) -> String {
    let mut text = String::new();
    pasted.chars().for_each(|character| plain(character, &mut text));
    text
}

/// TOML as it would have been typed, line for line. What stands in quotes or in a comment is left as it is.
pub fn typed_toml(pasted: &str) -> String {
    let (mut text, mut rest) = (String::new(), pasted);
    while let Some(character) = rest.chars().next() {
        let line = rest.split('\n').next().unwrap_or(rest);
        let after = &line[character.len_utf8().min(line.len())..];
        let quotes = [&DOUBLE_QUOTES[..], &SINGLE_QUOTES].into_iter().find(|quotes| quotes.contains(&character));
        let long_quote = ["\"\"\"", "'''"].into_iter().find(|&quote| rest.starts_with(quote));
        let length = if let Some(quote) = long_quote {
            let length = rest[3..].find(quote).map_or(rest.len(), |inside| inside + 6);
            text.push_str(&rest[..length]);
            length
        } else if let Some((quotes, end)) = quotes.and_then(|quotes| Some((quotes, closing(character, after, quotes)?)))
        {
            text.extend([quotes[0]].into_iter().chain(after[..end].chars()).chain([quotes[0]]));
            character.len_utf8() + end + after[end..].chars().next().map_or(0, char::len_utf8)
        } else if character == '#' {
            text.push_str(line);
            line.len()
        } else {
            plain(character, &mut text);
            character.len_utf8()
        };
        rest = &rest[length..];
    }
    text
}

/// Where the string that `opening` began ends in the rest of its `line`. A typed quote prefers a typed one.
fn closing(opening: char, line: &str, quotes: &[char]) -> Option<usize> {
    let is_free =
        |&at: &usize| quotes[0] != '"' || line[..at].bytes().rev().take_while(|&byte| byte == b'\\').count() % 2 == 0;
    let first = |quotes: &[char]| line.match_indices(quotes).map(|(at, _)| at).find(is_free);
    first(&quotes[..1]).filter(|_| opening == quotes[0]).or_else(|| first(quotes))
}
