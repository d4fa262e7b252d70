//! Checks the shape of R's serialization without building anything.
//!
//! An uncompressed file has no checksum, and R allocates whatever a length in it asks for. This
//! walk makes sure that the file holds all that its lengths promise, and that the parts which R
//! uses unchecked have the right types. The format is that of "R Internals", section 1.8.

use crate::{Error, Poll, Result};
use std::io::{BufRead, Read};

const SYMBOL: u8 = 1;
const PAIRLIST: u8 = 2;
const CLOSURE: u8 = 3;
const ENVIRONMENT: u8 = 4;
const PROMISE: u8 = 5;
const CALL: u8 = 6;
const SPECIAL: u8 = 7;
const BUILTIN: u8 = 8;
const STRING: u8 = 9;
const LOGICAL: u8 = 10;
const INTEGER: u8 = 13;
const DOUBLE: u8 = 14;
const COMPLEX: u8 = 15;
const CHARACTER: u8 = 16;
const DOTS: u8 = 17;
const LIST: u8 = 19;
const EXPRESSION: u8 = 20;
const BYTE_CODE: u8 = 21;
const POINTER: u8 = 22;
const WEAK_REFERENCE: u8 = 23;
const RAW: u8 = 24;
const S4: u8 = 25;
const ALTREP: u8 = 238;
const PAIRLIST_WITH_ATTRIBUTES: u8 = 239;
const CALL_WITH_ATTRIBUTES: u8 = 240;
const BASE_ENVIRONMENT: u8 = 241;
const EMPTY_ENVIRONMENT: u8 = 242;
const SHARED_CALL_USE: u8 = 243;
const SHARED_CALL: u8 = 244;
const PACKAGE: u8 = 248;
const NAMESPACE: u8 = 249;
const BASE_NAMESPACE: u8 = 250;
const MISSING_ARGUMENT: u8 = 251;
const UNBOUND: u8 = 252;
const GLOBAL_ENVIRONMENT: u8 = 253;
const NULL: u8 = 254;
const REFERENCE: u8 = 255;

const HAS_ATTRIBUTES: i32 = 1 << 9;
const HAS_TAG: i32 = 1 << 10;

/// Deeper than R's own stack could follow.
const MAX_DEPTH: usize = 1 << 20;
/// R sizes a table by this count before it reads what goes into it.
const MAX_SHARED_CALLS: u64 = 1 << 22;

/// What must come next in the stream.
#[derive(Clone, Copy, PartialEq)]
enum Part {
    Value,
    String,
    Symbol,
    Environment,
    /// `NULL`, or a pairlist with a tag on each cell: attributes, bindings or formal arguments.
    Tagged,
    /// `NULL`, or a list of bindings.
    HashTable,
    /// The class, the package and the type of an ALTREP object, from this one on.
    AltrepInfo(u8),
    AltrepType,
    ByteCode,
    Constants,
    Constant,
    /// A cell of a call among the constants of byte code.
    Cell,
}

#[derive(Clone, Copy, PartialEq)]
enum Encoding {
    BigEndian,
    Native,
    Text,
}

struct Walk<R> {
    source: R,
    encoding: Encoding,
    /// Parts still to come and how many of each, the next one last.
    expected: Vec<(Part, u64)>,
    /// For each object that a reference can name, its type.
    referable: Vec<u8>,
}

fn malformed() -> Error {
    Error::damaged("it is not a whole RDS file")
}

fn require(condition: bool) -> Result<()> {
    if condition { Ok(()) } else { Err(malformed()) }
}

pub fn check(mut source: impl BufRead, poll: Poll) -> Result<()> {
    let mut format = [0; 2];
    source.read_exact(&mut format).map_err(|_| malformed())?;
    let encoding = match &format {
        b"X\n" => Encoding::BigEndian,
        b"B\n" => Encoding::Native,
        b"A\n" | b"A\r" => Encoding::Text,
        _ => return Err(malformed()),
    };
    let mut walk = Walk { source, encoding, expected: vec![(Part::Value, 1)], referable: Vec::new() };
    walk.preamble()?;
    let mut steps = 0_u64;
    while let Some((part, count)) = walk.expected.pop() {
        walk.expect(part, count - 1);
        walk.step(part)?;
        require(walk.expected.len() < MAX_DEPTH)?;
        steps += 1;
        if steps % (1 << 20) == 0 {
            poll()?;
        }
    }
    require(walk.word()?.is_empty() && walk.source.fill_buf()?.is_empty())
}

impl<R: BufRead> Walk<R> {
    fn expect(&mut self, part: Part, count: u64) {
        if count > 0 {
            self.expected.push((part, count));
        }
    }

    fn expect_in_turn(&mut self, parts: &[Part]) {
        self.expected.extend(parts.iter().rev().map(|&part| (part, 1)));
    }

    /// The type of the earlier object that a reference names.
    fn referent(&mut self, flags: i32) -> Result<u8> {
        let number = if flags >> 8 == 0 { self.integer()? } else { flags >> 8 };
        self.referable.get((number as usize).wrapping_sub(1)).copied().ok_or_else(malformed)
    }

    fn preamble(&mut self) -> Result<()> {
        let version = self.integer()?;
        self.skip(2, 4)?;
        match version {
            2 => Ok(()),
            3 => self.count().and_then(|len| self.text(len)),
            _ => Err(malformed()),
        }
    }

    fn step(&mut self, part: Part) -> Result<()> {
        match part {
            Part::ByteCode => self.expect_in_turn(&[Part::Value, Part::Constants]),
            Part::Constants => self.count().map(|count| self.expect(Part::Constant, count))?,
            Part::Constant | Part::Cell => self.constant(part)?,
            Part::AltrepInfo(3) => require(self.integer()? as u8 == NULL)?,
            Part::AltrepInfo(index) => {
                require(self.integer()? & 0xfff == i32::from(PAIRLIST))?;
                self.expect(Part::AltrepInfo(index + 1), 1);
                self.expect(if index < 2 { Part::Symbol } else { Part::AltrepType }, 1);
            }
            Part::AltrepType => {
                require(self.integer()? & 0xfff == i32::from(INTEGER) && self.integer()? == 1)?;
                require(matches!(
                    u8::try_from(self.integer()?),
                    Ok(LOGICAL | INTEGER..=CHARACTER | LIST | RAW)
                ))?;
            }
            _ => self.value(part)?,
        }
        Ok(())
    }

    fn constant(&mut self, part: Part) -> Result<()> {
        let mut kind = self.integer()? as u8;
        if kind == SHARED_CALL {
            self.count()?;
            kind = self.integer()? as u8;
        }
        match kind {
            BYTE_CODE if part == Part::Constant => self.expect(Part::ByteCode, 1),
            SHARED_CALL_USE => self.count().map(drop)?,
            CALL | PAIRLIST | CALL_WITH_ATTRIBUTES | PAIRLIST_WITH_ATTRIBUTES => {
                self.expected.extend([(Part::Cell, 2), (Part::Value, 1)]);
                self.expect(Part::Tagged, u64::from(kind >= PAIRLIST_WITH_ATTRIBUTES));
            }
            _ => self.expect(Part::Value, 1),
        }
        Ok(())
    }

    fn value(&mut self, part: Part) -> Result<()> {
        let flags = self.integer()?;
        let kind = flags as u8;
        let (attributes, tag) = (u64::from(flags & HAS_ATTRIBUTES != 0), u64::from(flags & HAS_TAG != 0));
        let meant = if kind == REFERENCE { self.referent(flags)? } else { kind };
        require(match part {
            Part::String => kind == STRING,
            Part::Symbol => meant == SYMBOL,
            Part::Environment => matches!(
                meant,
                ENVIRONMENT | BASE_ENVIRONMENT | EMPTY_ENVIRONMENT | PACKAGE
                    ..=BASE_NAMESPACE | GLOBAL_ENVIRONMENT
            ),
            Part::Tagged => kind == NULL || (kind == PAIRLIST && tag == 1),
            Part::HashTable => matches!(kind, NULL | LIST),
            _ => kind != STRING,
        })?;
        if matches!(kind, SYMBOL | ENVIRONMENT | PACKAGE | NAMESPACE | POINTER | WEAK_REFERENCE) {
            self.referable.push(kind);
        }
        match kind {
            BASE_ENVIRONMENT | EMPTY_ENVIRONMENT | BASE_NAMESPACE | GLOBAL_ENVIRONMENT => {}
            MISSING_ARGUMENT | UNBOUND | NULL | REFERENCE => {}
            SYMBOL => self.expect(Part::String, 1),
            PACKAGE | NAMESPACE => {
                self.integer()?;
                self.count().map(|count| self.expect(Part::String, count))?;
            }
            ENVIRONMENT => {
                self.integer()?;
                self.expect_in_turn(&[Part::Environment, Part::Tagged, Part::HashTable, Part::Tagged]);
            }
            ALTREP => self.expect_in_turn(&[Part::AltrepInfo(0), Part::Value, Part::Tagged]),
            LIST if part == Part::HashTable => {
                self.expect(Part::Tagged, attributes);
                let len = self.length()?;
                require(len > 0)?;
                self.expect(Part::Tagged, len);
            }
            CLOSURE => {
                self.expect_in_turn(&[Part::Environment, Part::Tagged, Part::Value]);
                self.expect(Part::Tagged, attributes);
            }
            PAIRLIST | CALL | DOTS | PROMISE => {
                // ALTREP states are dotted pairs, so only tagged ones are held to be proper lists.
                self.expect(if part == Part::Tagged { part } else { Part::Value }, 1);
                self.expect(Part::Value, 1);
                self.expect(if kind == PROMISE { Part::Environment } else { Part::Symbol }, tag);
                self.expect(Part::Tagged, attributes);
            }
            _ => {
                self.expect(Part::Tagged, attributes);
                self.contents(kind)?;
            }
        }
        Ok(())
    }

    /// The types whose attributes come last.
    fn contents(&mut self, kind: u8) -> Result<()> {
        match kind {
            WEAK_REFERENCE | S4 => {}
            POINTER => self.expect(Part::Value, 2),
            SPECIAL | BUILTIN => self.count().and_then(|len| require(len < 256).and(self.text(len)))?,
            STRING => match self.integer()? {
                -1 => {}
                len => self.text(u64::try_from(len).map_err(|_| malformed())?)?,
            },
            RAW => self.length().and_then(|len| self.skip(len, 1))?,
            LOGICAL | INTEGER => self.length().and_then(|len| self.skip(len, 4))?,
            DOUBLE => self.length().and_then(|len| self.skip(len, 8))?,
            COMPLEX => self.length().and_then(|len| self.skip(2 * len, 8))?,
            CHARACTER => self.length().map(|len| self.expect(Part::String, len))?,
            LIST | EXPRESSION => self.length().map(|len| self.expect(Part::Value, len))?,
            BYTE_CODE => {
                require(self.count()? < MAX_SHARED_CALLS)?;
                self.expect(Part::ByteCode, 1);
            }
            _ => return Err(malformed()),
        }
        Ok(())
    }

    fn integer(&mut self) -> Result<i32> {
        if self.encoding == Encoding::Text {
            return String::from_utf8_lossy(&self.word()?).parse().map_err(|_| malformed());
        }
        let mut bytes = [0; 4];
        self.source.read_exact(&mut bytes).map_err(|_| malformed())?;
        Ok(if self.encoding == Encoding::BigEndian {
            i32::from_be_bytes(bytes)
        } else {
            i32::from_ne_bytes(bytes)
        })
    }

    fn count(&mut self) -> Result<u64> {
        u64::try_from(self.integer()?).map_err(|_| malformed())
    }

    /// The length of a vector, which takes two more integers if it is long.
    fn length(&mut self) -> Result<u64> {
        match self.integer()? {
            -1 => {
                let (high, low) = (self.count()?, self.integer()? as u32);
                require(high <= 1 << 16).map(|()| high << 32 | u64::from(low))
            }
            len => u64::try_from(len).map_err(|_| malformed()),
        }
    }

    fn skip(&mut self, count: u64, width: u64) -> Result<()> {
        if self.encoding == Encoding::Text {
            return (0..count).try_for_each(|_| require(!self.word()?.is_empty()));
        }
        let len = count * width;
        require(std::io::copy(&mut self.source.by_ref().take(len), &mut std::io::sink())? == len)
    }

    fn text(&mut self, len: u64) -> Result<()> {
        match self.encoding {
            // Spaces are escaped, so a string is one word, and no shorter than its bytes.
            Encoding::Text => require(len == 0 || self.word()?.len() as u64 >= len),
            _ => self.skip(len, 1),
        }
    }

    /// Empty at the end of the stream.
    fn word(&mut self) -> Result<Vec<u8>> {
        let mut word = Vec::new();
        while let (Encoding::Text, Some(&byte)) = (self.encoding, self.source.fill_buf()?.first()) {
            self.source.consume(1);
            if byte.is_ascii_graphic() {
                word.push(byte);
            } else if !byte.is_ascii_whitespace() {
                return Err(malformed());
            } else if !word.is_empty() {
                break;
            }
        }
        Ok(word)
    }
}
