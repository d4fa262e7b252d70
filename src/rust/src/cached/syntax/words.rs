//! The names that a piece of text may stand for.

use crate::failure::Result;
use crate::inspect::Walk;
use crate::r::{self, Encoding, Value};
use foldhash::HashSet;

/// Strings in a longer vector are data, unless the code is known to look names up.
pub const MOST_NAMES: usize = 100;
const LONGEST_NAME: usize = 256;

/// Whether a variable could have this name.
pub fn is_word(string: Value) -> bool {
    let bytes = string.string_bytes();
    let is_valid = match string.encoding() {
        Encoding::CE_BYTES => false,
        Encoding::CE_LATIN1 => true,
        _ => std::str::from_utf8(bytes).is_ok(),
    };
    !string.is_na_string() && (1..=LONGEST_NAME).contains(&bytes.len()) && is_valid
}

pub fn strings_of(vector: Value) -> Result<Vec<Value>> {
    (0..vector.len()?).map(|index| vector.at(index)).collect()
}

pub fn to_text(string: Value) -> Result<String> {
    let is_latin1 = string.encoding() == Encoding::CE_LATIN1;
    let string = if is_latin1 { r::to_utf8(string)? } else { string };
    Ok(String::from_utf8_lossy(string.string_bytes()).into_owned())
}

pub fn split(text: &str) -> impl DoubleEndedIterator<Item = &str> {
    text.split(|letter: char| !letter.is_alphanumeric() && letter != '.' && letter != '_')
        .filter(|word| (1..=LONGEST_NAME).contains(&word.len()))
}

/// What stands in braces, as for `glue()`: all but the text from a `}`, or the start, to a `{`, or the end.
pub fn in_braces(text: &str) -> String {
    let pieces = text.split_inclusive(['{', '}']);
    let mut is_outside = true;
    let keep = |piece: &&str| {
        let is_dropped = is_outside && !piece.ends_with('}');
        is_outside = piece.ends_with('}');
        !is_dropped
    };
    pieces.filter(keep).collect()
}

/// Model functions take a formula as text. `~/` starts a path.
pub fn is_formula(string: Value) -> bool {
    let bytes = string.string_bytes();
    bytes.iter().enumerate().any(|(at, &byte)| byte == b'~' && bytes.get(at + 1) != Some(&b'/'))
}

/// Strings that are compared with the names of the user's variables. No symbol is made for them, since R
/// would keep one for each string that a server has ever been sent.
#[derive(Default)]
pub struct Words {
    /// Any function may be given the name of another, as `sapply()` is.
    pub functions: HashSet<Value>,
    pub variables: HashSet<Value>,
    /// The variables that stand in braces or in a formula, and so are code whatever reads them.
    pub embedded: HashSet<Value>,
    /// The two sides of each `::` in code.
    pub exports: Vec<[String; 2]>,
}

const SETTING_READERS: [&str; 2] = ["Sys.getenv", "getOption"];

impl Words {
    pub fn is_empty(&self) -> bool {
        self.functions.is_empty() && self.variables.is_empty()
    }

    pub fn all(&self) -> impl Iterator<Item = Value> {
        self.functions.iter().chain(&self.variables).copied()
    }

    /// `is_code` says that any of the strings may be evaluated.
    pub fn add(&mut self, vector: Value, is_code: bool, walk: &Walk) -> Result<()> {
        let len = vector.len()?;
        let (mut code, mut embedded) = (String::new(), String::new());
        for index in 0..len {
            let string = vector.at(index)?;
            let whole = if is_code { &mut self.variables } else { &mut self.functions };
            if string.string_bytes().is_ascii() {
                whole.insert(string);
            } else if is_word(string) && len <= MOST_NAMES {
                // Only a symbol has the spelling that an environment lists.
                whole.insert(r::as_name(string)?);
            }
            if is_code && len <= MOST_NAMES {
                code.extend([to_text(string)?.as_str(), " "]);
            }
            if is_formula(string) {
                embedded.extend([to_text(string)?.as_str(), " "]);
            } else if string.string_bytes().contains(&b'{') {
                embedded.extend([in_braces(&to_text(string)?).as_str(), " "]);
            }
        }
        self.add_parts(&code, walk)?;
        let parts = self.add_parts(&embedded, walk)?;
        self.embedded.extend(parts);
        Ok(())
    }

    fn add_parts(&mut self, text: &str, walk: &Walk) -> Result<Vec<Value>> {
        if text.is_empty() {
            return Ok(Vec::new());
        }
        for (at, _) in text.match_indices("::") {
            let (before, after) = (&text[..at], text[at..].trim_start_matches(':'));
            let package = split(before).next_back().filter(|package| before.ends_with(package));
            self.exports
                .extend(package.zip(split(after).next()).map(|both| <[_; 2]>::from(both).map(str::to_owned)));
        }
        let parts = walk.hold(r::texts(split(text).collect::<Vec<_>>().into_iter())?)?;
        let as_listed =
            |&part: &Value| if part.string_bytes().is_ascii() { Ok(part) } else { r::as_name(part) };
        let parts =
            parts.plain_strings().unwrap_or_default().iter().map(as_listed).collect::<Result<Vec<_>>>()?;
        self.variables.extend(&parts);
        Ok(parts)
    }

    /// The functions that read settings, among the words that are code.
    pub fn setting_readers(&self) -> Result<Vec<Value>> {
        let readers = if self.variables.is_empty() { &[][..] } else { &SETTING_READERS };
        let names = readers.iter().map(|reader| r::name(reader)).collect::<Result<Vec<_>>>()?;
        Ok(names.into_iter().filter(|name| self.variables.contains(name)).collect())
    }

    /// The words that are the names of variables in this environment.
    pub fn among(&self, environment: Value) -> Result<Vec<Value>> {
        let names = r::names_in(environment)?;
        let is_word = |name: &&Value| self.functions.contains(name) || self.variables.contains(name);
        Ok(names.plain_strings().unwrap_or_default().iter().filter(is_word).copied().collect())
    }

    /// The words in lower case, for [`has_fragment`].
    pub fn fragments(&self) -> HashSet<Vec<u8>> {
        self.all().map(|word| word.string_bytes().to_ascii_lowercase()).collect()
    }
}

/// Whether the name starts or ends with one of the fragments, so that code may have put it together.
pub fn has_fragment(name: Value, fragments: &HashSet<Vec<u8>>) -> bool {
    let name = name.string_bytes().to_ascii_lowercase();
    (0..name.len()).any(|at| fragments.contains(&name[at..]) || fragments.contains(&name[..=at]))
}
