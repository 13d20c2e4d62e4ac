//! Declarations of storage, and of what is known about its elements.

use super::ast::{Elements, Initial, StorageClass, StorageDecl, Trait};
use super::scope::{Context, Meaning};
use super::types::Ty;
use super::{Elaborator, SCANS_PER_STEP};
use crate::{PortRole, StorageData, StorageKind};
use std::ops::Range;
use wilkes_syntax::ast::{Expr, Name, Pattern};
use wilkes_syntax::{Diagnostic, Parsed, Span};

/// How many elements all of a machine's storage may have. The simulator takes 8 bytes for each.
const MAX_ELEMENTS: u64 = 1 << 25;
/// The console carries bytes.
const MIN_CONSOLE_WIDTH: u32 = 8;
/// What may have reset values and views.
const STATE: &[StorageKind] = &[StorageKind::Register, StorageKind::Memory];
/// A writable control store may be reserved too, as that of `mathilda` is, to keep variables out of it.
const RESERVABLE: &[StorageKind] = &[StorageKind::Register, StorageKind::Memory, StorageKind::ControlStore];

impl<'a> Elaborator<'a> {
    pub(super) fn storage(&mut self, id: usize, storage: &'a StorageDecl) -> Parsed<Meaning<'a>> {
        let cx = self.definitions[id].cx;
        let span = self.definitions[id].name.span;
        let ty = self.ty(cx, &storage.ty)?;
        let len = storage.len.as_ref().map(|len| self.number(cx, len, 1..=MAX_ELEMENTS, "a length")).transpose()?;
        let count = len.unwrap_or(1);
        let mut reset = match &storage.initial {
            None => Vec::new(),
            Some(Initial::All(value)) => {
                self.spend(count, span)?;
                vec![self.constant_of(cx, value, ty)?; count as usize]
            }
            Some(Initial::Each(values)) if values.len() as u64 == count => {
                values.iter().map(|value| self.constant_of(cx, value, ty)).collect::<Parsed<_>>()?
            }
            Some(Initial::Each(values)) => {
                let message = format!("{} values are given for {count} elements", values.len());
                return self.fail(span, message, "give one for each, or set some with `reset R[3] = 1;`");
            }
        };
        let kind = match storage.kind {
            StorageClass::Register => StorageKind::Register,
            StorageClass::Memory => StorageKind::Memory,
            StorageClass::Prom => StorageKind::Prom,
            StorageClass::Stack(overflow) => StorageKind::Stack { overflow },
            // What looks like a pin's reset value is the level at which it idles.
            StorageClass::Pin => StorageKind::Pin { idle: reset.pop().unwrap_or(0) },
            StorageClass::Port => StorageKind::Port(PortRole::Device),
            StorageClass::Signal => StorageKind::Port(PortRole::Signal),
            StorageClass::Console(ref index) if index.is_some() != len.is_some() || ty.width < MIN_CONSOLE_WIDTH => {
                let help = "write `port console: u8, console;`, or `port io: u8[256], console at 1;`";
                return self.fail(span, "the console is one port of at least 8 bits", help);
            }
            StorageClass::Console(ref index) => {
                let index = index.as_ref().map(|index| self.number(cx, index, 0..=count - 1, "the console's index"));
                StorageKind::Port(PortRole::Console(index.transpose()?.unwrap_or(0)))
            }
            StorageClass::View { ref of, big_endian } => self.view(cx, of, big_endian, ty.width, count)?,
            StorageClass::ControlStore => StorageKind::ControlStore,
        };
        let reset = (0..).zip(reset).collect();
        let name = self.full_name(id);
        let data = StorageData { name, width: ty.width, len, kind, reset, reserved: vec![], constant: vec![], span };
        self.check_storage(&data)?;
        Ok(Meaning::Storage(self.machine.storage.push(data), ty))
    }

    fn check_storage(&mut self, data: &StorageData) -> Parsed<()> {
        let words = self.machine.store_words;
        let bits = self.machine.word_bits;
        let span = data.span;
        self.spend(self.machine.storage.len() as u64 / SCANS_PER_STEP, span)?;
        // A view has no elements of its own.
        let own =
            self.machine.storage.values().chain([data]).filter(|data| !matches!(data.kind, StorageKind::View { .. }));
        if own.map(|data| data.len.unwrap_or(1)).sum::<u64>() > MAX_ELEMENTS {
            return self.fail(
                span,
                format!("the machine has more than {MAX_ELEMENTS} elements"),
                "make its memory smaller",
            );
        }
        match data.kind {
            StorageKind::Port(PortRole::Console(_)) => self.only_one("console", span),
            StorageKind::ControlStore if data.len != Some(words.into()) || data.width > bits => {
                let help =
                    format!("its type is `u{}[{words}]`, or narrower for the low bits of each word", bits.min(64));
                self.fail(span, "this view does not match the control store", help)
            }
            StorageKind::ControlStore => self.only_one("view of the control store", span),
            _ => Ok(()),
        }
    }

    fn view(&mut self, cx: Context, name: &Name, big_endian: bool, width: u32, len: u64) -> Parsed<StorageKind> {
        let (of, _) = self.state(cx, name, STATE)?;
        let data = &self.machine.storage[of];
        if !width.is_multiple_of(data.width) {
            let help = format!("make the width of the view a multiple of {}", data.width);
            return self.fail(name.span, format!("{width} bits are not a whole number of these elements"), help);
        }
        let room = data.len.unwrap_or(1) / u64::from(width / data.width);
        if len > room {
            let help = format!("there is room for {room} elements");
            return self.fail(name.span, format!("the view is larger than `{}`", name.text), help);
        }
        Ok(StorageKind::View { of, big_endian })
    }

    /// The storage of that name, which must be of one of `kinds`.
    fn state(&mut self, cx: Context, name: &Name, kinds: &[StorageKind]) -> Parsed<(crate::Storage, Ty)> {
        if let Meaning::Storage(storage, ty) = self.lookup(cx, &name.text, name.span)?
            && kinds.contains(&self.machine.storage[storage].kind)
        {
            return Ok((storage, ty));
        }
        self.fail(name.span, format!("`{}` is not a register or a memory", name.text), "name a `reg` or a `memory`")
    }

    /// `reset`, `reserved` or `constant`. A later reset value replaces an earlier one.
    pub(super) fn mark(
        &mut self,
        cx: Context,
        mark: Trait,
        elements: &'a Elements,
        value: Option<&'a Expr>,
    ) -> Parsed<()> {
        let kinds = if mark == Trait::Reserved { RESERVABLE } else { STATE };
        let (storage, ty) = self.state(cx, &elements.storage, kinds)?;
        let range = self.indices(cx, elements, self.machine.storage[storage].len)?;
        if let Some(value) = value {
            let known = self.machine.storage[storage].reset.len() as u64;
            self.spend(range.end - range.start + known / SCANS_PER_STEP, value.span)?;
            let value = self.constant_of(cx, value, ty)?;
            let reset = &mut self.machine.storage[storage].reset;
            reset.splice(positions(reset, &range), range.clone().map(|index| (index, value)));
        }
        match mark {
            Trait::Reset => {}
            Trait::Reserved => self.machine.storage[storage].reserved.push(range),
            Trait::Constant => self.machine.storage[storage].constant.push(range),
        }
        Ok(())
    }

    fn indices(&mut self, cx: Context, elements: &'a Elements, len: Option<u64>) -> Parsed<Range<u64>> {
        let name = &elements.storage;
        let what = format!("an index of `{}`", name.text);
        match (&elements.indices, len) {
            (None | Some(Pattern::Any(_)), _) => Ok(0..len.unwrap_or(1)),
            (Some(_), None) => self.fail(name.span, format!("`{}` takes no index", name.text), "name all of it"),
            (Some(Pattern::Value(index)), Some(len)) => {
                self.number(cx, index, 0..=len - 1, &what).map(|index| index..index + 1)
            }
            (Some(Pattern::Range { first, end, inclusive }), Some(len)) => {
                let first = self.number(cx, first, 0..=len - 1, &what)?;
                let what = "the end of this range";
                if *inclusive {
                    Ok(first..self.number(cx, end, first..=len - 1, what)? + 1)
                } else {
                    Ok(first..self.number(cx, end, first + 1..=len, what)?)
                }
            }
        }
    }

    pub(super) fn check_constants(&mut self) {
        let mut errors = Vec::new();
        for data in self.machine.storage.values() {
            let has_gap = |range: &Range<u64>| (positions(&data.reset, range).len() as u64) < range.end - range.start;
            if data.constant.iter().any(has_gap) {
                let error = Diagnostic::error(format!("a constant element of `{}` has no value", data.name));
                errors.push(error.at(data.span, "").help("give it one, as in `constant R[0] = 0;`"));
            }
        }
        for error in errors {
            self.error(error);
        }
    }

    /// Notes something that a description has at most one of.
    pub(super) fn only_one(&mut self, what: &'static str, span: Span) -> Parsed<()> {
        let Some(first) = self.singular.insert(what, span) else { return Ok(()) };
        let error = Diagnostic::error(format!("a machine has only one `{what}`")).at(span, "again here");
        Err(self.error(error.at(first, "first here").help("remove one of them")))
    }
}

/// Where the values for `indices` are in a list of reset values.
fn positions(reset: &[(u64, u64)], indices: &Range<u64>) -> Range<usize> {
    // The list is sorted by index.
    let below = |limit: u64| reset.partition_point(|&(index, _)| index < limit);
    below(indices.start)..below(indices.end)
}
