//! Errors and warnings, rendered by codespan-reporting.

use crate::{Sources, Span};
use codespan_reporting::diagnostic::{self as report, Label, Severity};
use codespan_reporting::term;

/// A line of megabytes is named, and not quoted.
const LONGEST_QUOTED: usize = 2000;

/// An error or a warning: what is wrong, where, and what to do about it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Diagnostic {
    pub is_error: bool,
    pub message: String,
    /// The first label is the primary one.
    pub labels: Vec<(Span, String)>,
    pub notes: Vec<String>,
}

impl Diagnostic {
    pub fn error(message: impl Into<String>) -> Self {
        Self { is_error: true, message: message.into(), labels: Vec::new(), notes: Vec::new() }
    }

    pub fn warning(message: impl Into<String>) -> Self {
        Self { is_error: false, ..Self::error(message) }
    }

    /// Points at a place.
    pub fn at(mut self, span: Span, label: impl Into<String>) -> Self {
        if span != Span::NONE {
            self.labels.push((span, label.into()));
        }
        self
    }

    /// Adds a fact that explains the message.
    pub fn note(mut self, note: impl Into<String>) -> Self {
        self.notes.push(note.into());
        self
    }

    /// Says what to do about it.
    pub fn help(self, help: impl AsRef<str>) -> Self {
        self.note(format!("help: {}", help.as_ref()))
    }

    /// The diagnostic as plain text, with its source lines.
    pub fn render(&self, sources: &Sources) -> String {
        let mut labels = Vec::new();
        let mut notes = Vec::new();
        for (nth, (span, text)) in self.labels.iter().enumerate() {
            if let Some((number, line)) = sources.whole_line(*span)
                && line.len() > LONGEST_QUOTED
            {
                notes.push(format!("at {}:{number}", sources.name(span.file)));
            } else {
                let label = if nth == 0 { Label::primary } else { Label::secondary };
                labels.push(label(span.file.0 as usize, span.start as usize..span.end as usize).with_message(text));
            }
        }
        notes.extend_from_slice(&self.notes);
        let severity = if self.is_error { Severity::Error } else { Severity::Warning };
        let report =
            report::Diagnostic::new(severity).with_message(&self.message).with_labels(labels).with_notes(notes);
        term::emit_into_string(&term::Config::default(), &sources.files, &report)
            .unwrap_or_else(|_| format!("error: {}\n", self.message))
    }
}
