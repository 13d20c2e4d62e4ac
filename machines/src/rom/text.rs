//! The formats that hold a whole word as one number.

use super::records::Put;
use super::{Chip, Format};
use crate::Word;
use std::fmt::Write;
use wilkes_syntax::bits::width_of;

pub fn write(format: Format, chip: &Chip) -> String {
    let width = chip.width;
    let depth = chip.depth;
    let hex = |word: Word| word.to_hex(width);
    let binary = |word: Word| word.to_binary(width);
    let each = |show: &dyn Fn(Word) -> String, separator: &str| {
        Vec::from_iter(chip.words.values().map(|&word| show(word))).join(separator)
    };
    let words = Vec::from_iter(chip.name.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty()));
    let name = ["rom"].into_iter().chain(words).collect::<Vec<_>>().join("_");
    match format {
        Format::Bpnf => each(&|word| format!("B{}F\n", binary(word).replace('1', "P").replace('0', "N")), ""),
        Format::Mif => {
            let digits = width_of(depth - 1).div_ceil(4) as usize;
            let lines = String::from_iter(
                chip.words.iter().map(|(address, &word)| format!("{address:0digits$X} : {};\n", hex(word))),
            );
            format!(
                "DEPTH = {depth};\nWIDTH = {width};\nADDRESS_RADIX = HEX;\nDATA_RADIX = HEX;\n\
                CONTENT BEGIN\n{lines}END;\n"
            )
        }
        Format::Coe => {
            format!("memory_initialization_radix = 16;\nmemory_initialization_vector =\n{};\n", each(&hex, ",\n"))
        }
        Format::Logisim => {
            let words = Vec::from_iter(chip.words.values());
            let run = |run: &[&Word]| match run.len() {
                len @ ..4 => format!("{}\n", hex(*run[0])).repeat(len),
                len => format!("{len}*{}\n", hex(*run[0])),
            };
            "v2.0 raw\n".to_owned() + &String::from_iter(words.chunk_by(|a, b| a == b).map(run))
        }
        Format::Vhdl => {
            let words = Vec::from_iter(
                chip.words.iter().map(|(address, &word)| format!("        {address} => \"{}\"", binary(word))),
            );
            format!(
                "library ieee;\nuse ieee.std_logic_1164.all;\n\npackage {name} is\n    \
                type {name}_type is array (0 to {}) of std_logic_vector({} downto 0);\n    \
                constant {name}_data : {name}_type := (\n{}\n    );\nend package;\n",
                depth - 1,
                width - 1,
                words.join(",\n")
            )
        }
        Format::C => format!(
            "#include <stdint.h>\n\nstatic const uint{}_t {name}[{depth}] = {{\n{}}};\n",
            width.next_power_of_two().max(8),
            each(&|word| format!("    0x{}u,\n", hex(word)), "")
        ),
        _ => {
            let mut text = String::new();
            let mut expected = None;
            for (&address, &word) in &chip.words {
                if expected.replace(address + 1) != Some(address) {
                    _ = writeln!(text, "@{address:X}");
                }
                _ = writeln!(text, "{}", if format == Format::ReadMemH { hex(word) } else { binary(word) });
            }
            text
        }
    }
}

pub fn read(format: Format, text: &str, width: u32, put: Put) -> Result<(), String> {
    let comments: &[(&str, &str)] = match format {
        Format::Mif => &[("--", "\n"), ("%", "%")],
        Format::Vhdl => &[("--", "\n")],
        Format::Logisim => &[("#", "\n")],
        Format::Coe | Format::Bpnf => &[],
        _ => &[("//", "\n"), ("/*", "*/")],
    };
    let mut reader = Reader { rest: text, comments, line: 1, address: 0, put };
    let result = match format {
        Format::Bpnf => reader.bpnf(width),
        Format::Mif => reader.mif(width),
        Format::Coe => reader.coe(),
        Format::Logisim => reader.logisim(),
        Format::Vhdl => reader.vhdl(),
        Format::C => reader.c(),
        _ => reader.readmem(if format == Format::ReadMemH { 16 } else { 2 }),
    };
    result.map_err(|fault| format!("on line {}, {fault}", reader.line))
}

struct Reader<'a> {
    rest: &'a str,
    /// What opens a comment, and what closes it.
    comments: &'a [(&'a str, &'a str)],
    line: usize,
    address: u64,
    put: Put<'a>,
}

impl<'a> Reader<'a> {
    fn take(&mut self, len: usize) -> &'a str {
        let taken;
        (taken, self.rest) = self.rest.split_at(len);
        self.line += taken.matches('\n').count();
        taken
    }

    fn skip_past(&mut self, close: &str) {
        self.take(self.rest.find(close).map_or(self.rest.len(), |at| at + close.len()));
    }

    /// A run of letters and digits, or one other character. It is empty at the end.
    fn peek(&mut self) -> &'a str {
        loop {
            self.take(self.rest.len() - self.rest.trim_start().len());
            let Some((open, close)) = self.comments.iter().find(|comment| self.rest.starts_with(comment.0)) else {
                break;
            };
            self.take(open.len());
            self.skip_past(close);
        }
        let len = self.rest.find(|c: char| !c.is_ascii_alphanumeric() && c != '_').unwrap_or(self.rest.len());
        &self.rest[..len.max(self.rest.chars().next().map_or(0, char::len_utf8))]
    }

    fn token(&mut self) -> &'a str {
        let len = self.peek().len();
        self.take(len)
    }

    fn eat(&mut self, token: &str) -> bool {
        self.peek().eq_ignore_ascii_case(token) && self.token().len() == token.len()
    }

    fn unexpected(&mut self, wanted: &str) -> String {
        match self.peek() {
            "" => format!("the file ends where {wanted} should be"),
            found => format!(
                "`{}` stands where {wanted} should be",
                String::from_iter(found.chars().take(80)).escape_debug()
            ),
        }
    }

    fn expect(&mut self, tokens: &[&str]) -> Result<(), String> {
        tokens
            .iter()
            .try_for_each(|token| if self.eat(token) { Ok(()) } else { Err(self.unexpected(&format!("`{token}`"))) })
    }

    fn number(&mut self, radix: u32) -> Result<Word, String> {
        let number = Word::from_digits(&self.peek().replace('_', ""), radix);
        let number = number.ok_or_else(|| self.unexpected(&format!("a number in base {radix}")))?;
        self.token();
        Ok(number)
    }

    fn small(&mut self, radix: u32) -> Result<u64, String> {
        Some(self.number(radix)?)
            .filter(|number| number.fits(32))
            .map(|number| number.get(0, 32))
            .ok_or("a number is too large".into())
    }

    fn store(&mut self, word: Word) -> Result<(), String> {
        self.address += 1;
        (self.put)(self.address - 1, word)
    }

    fn word(&mut self, radix: u32) -> Result<(), String> {
        self.number(radix).and_then(|word| self.store(word))
    }

    fn readmem(&mut self, radix: u32) -> Result<(), String> {
        while !self.peek().is_empty() {
            if self.eat("@") { self.address = self.small(16)? } else { self.word(radix)? }
        }
        Ok(())
    }

    /// Anything between an `F` and the next `B` is a comment.
    fn bpnf(&mut self, width: u32) -> Result<(), String> {
        while let Some(start) = self.rest.find(['B', 'b']) {
            self.take(start + 1);
            let bits = self.take(self.rest.find(|c| !"PNpn".contains(c)).unwrap_or(self.rest.len())).to_uppercase();
            let is_whole = bits.len() == width as usize && self.rest.starts_with(['F', 'f']);
            let word = if is_whole { Word::from_digits(&bits.replace('P', "1").replace('N', "0"), 2) } else { None };
            self.store(word.ok_or(format!("a word is not `B`, then {width} of `P` and `N`, then `F`"))?)?;
        }
        Ok(())
    }

    fn mif(&mut self, width: u32) -> Result<(), String> {
        let mut radices = [16, 16];
        while !self.eat("CONTENT") {
            let Some(key) = ["ADDRESS_RADIX", "DATA_RADIX", "WIDTH", "DEPTH"].into_iter().position(|key| self.eat(key))
            else {
                return Err(self.unexpected("a setting or `CONTENT`"));
            };
            self.expect(&["="])?;
            if key < 2 {
                let radix = [("BIN", 2), ("OCT", 8), ("DEC", 10), ("UNS", 10), ("HEX", 16)]
                    .into_iter()
                    .find(|radix| self.eat(radix.0));
                radices[key] = radix.ok_or_else(|| self.unexpected("a radix"))?.1;
            } else if self.small(10)? != u64::from(width) && key == 2 {
                return Err(format!("its width is not {width}"));
            }
            self.expect(&[";"])?;
        }
        self.expect(&["BEGIN"])?;
        while !self.eat("END") {
            let is_range = self.eat("[");
            self.address = self.small(radices[0])?;
            let last = is_range.then(|| self.expect(&[".", "."]).and_then(|()| self.small(radices[0]))).transpose()?;
            self.expect(if is_range { &["]", ":"] } else { &[":"] })?;
            let mut words = vec![self.number(radices[1])?];
            while !self.eat(";") {
                words.push(self.number(radices[1])?);
            }
            let count = last.map_or(words.len(), |last| (last + 1).saturating_sub(self.address) as usize);
            words.into_iter().cycle().take(count).try_for_each(|word| self.store(word))?;
        }
        Ok(())
    }

    fn coe(&mut self) -> Result<(), String> {
        let skip_comments = |reader: &mut Self| {
            while reader.eat(";") {
                reader.skip_past("\n");
            }
        };
        skip_comments(self);
        self.expect(&["memory_initialization_radix", "="])?;
        let radix =
            Some(self.small(10)?).filter(|radix| [2, 10, 16].contains(radix)).ok_or("the radix is not 2, 10 or 16")?;
        self.expect(&[";"])?;
        skip_comments(self);
        self.expect(&["memory_initialization_vector", "="])?;
        while !self.eat(";") {
            self.word(radix as u32)?;
            self.eat(",");
        }
        Ok(())
    }

    fn logisim(&mut self) -> Result<(), String> {
        self.expect(&["v2", ".", "0", "raw"])?;
        while let token = self.peek()
            && !token.is_empty()
        {
            let count = if self.rest[token.len()..].starts_with('*') { self.small(10)? } else { 1 };
            self.eat("*");
            let word = self.number(16)?;
            (0..count).try_for_each(|_| self.store(word))?;
        }
        Ok(())
    }

    fn skip_to(&mut self, token: &str) -> Result<(), String> {
        while !self.peek().is_empty() && self.peek() != token {
            self.token();
        }
        self.expect(&[token])
    }

    fn vhdl(&mut self) -> Result<(), String> {
        self.skip_to("=")?;
        self.expect(&["("])?;
        while !self.eat(")") {
            self.address = self.small(10)?;
            self.expect(&["=", ">", "\""])?;
            self.word(2)?;
            self.expect(&["\""])?;
            self.eat(",");
        }
        Ok(())
    }

    fn c(&mut self) -> Result<(), String> {
        self.skip_to("{")?;
        while !self.eat("}") {
            let token = self.peek().to_lowercase();
            let word = token.strip_prefix("0x").and_then(|digits| Word::from_hex(digits.trim_end_matches(['u', 'l'])));
            let word = word.ok_or_else(|| self.unexpected("a hexadecimal number"))?;
            self.token();
            self.store(word)?;
            self.eat(",");
        }
        Ok(())
    }
}
