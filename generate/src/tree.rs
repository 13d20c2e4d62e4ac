//! A program as a tree of text, with just the structure that shrinking needs.

use std::fmt::{self, Display};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Type {
    pub width: u32,
    pub signed: bool,
}

impl Type {
    pub const BOOL: Self = Self::unsigned(1);

    pub const fn unsigned(width: u32) -> Self {
        Self { width, signed: false }
    }

    pub fn mask(self) -> u64 {
        u64::MAX >> (64 - self.width)
    }

    /// The number that these bits stand for.
    pub fn number(self, bits: u64) -> i128 {
        let bits = i128::from(bits & self.mask());
        if self.signed && bits >> (self.width - 1) == 1 { bits - (1 << self.width) } else { bits }
    }

    /// An expression of this type, whatever its context.
    pub fn literal(self, bits: u64) -> Node {
        let unsigned = format!("({} as u{})", bits & self.mask(), self.width);
        let text = if self.signed { format!("({unsigned} as {self})") } else { unsigned };
        Node { kind: Kind::Expression(self), parts: vec![text.into()] }
    }
}

impl Display for Type {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}{}", if self.signed { 'i' } else { 'u' }, self.width)
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Kind {
    Text(String),
    /// No text, but the program is valid only while it also has the same name as `Declares`.
    Uses(String),
    /// No text. Every name is declared once.
    Declares(String),
    /// Its parts, all of which are needed.
    Group,
    /// May be replaced by any expression of its type.
    Expression(Type),
    /// May be removed, or replaced by a `Body` within it.
    Statement,
    /// May be removed: a declaration, or an arm of a `match`.
    Optional,
    /// A list of statements.
    Body,
}

#[derive(Clone, Debug)]
pub struct Node {
    pub kind: Kind,
    pub parts: Vec<Node>,
}

/// A node of some kind whose parts are strings and other nodes.
macro_rules! node {
    ($kind:expr; $($part:expr),* $(,)?) => { Node { kind: $kind, parts: vec![$(Node::from($part)),*] } };
}
pub(crate) use node;

impl From<Kind> for Node {
    fn from(kind: Kind) -> Self {
        Self { kind, parts: Vec::new() }
    }
}

impl From<String> for Node {
    fn from(text: String) -> Self {
        Kind::Text(text).into()
    }
}

impl From<&str> for Node {
    fn from(text: &str) -> Self {
        text.to_owned().into()
    }
}

impl From<Vec<Node>> for Node {
    fn from(parts: Vec<Node>) -> Self {
        Self { kind: Kind::Group, parts }
    }
}

impl Node {
    pub fn uses(name: &str) -> Self {
        node![Kind::Group; Kind::Uses(name.to_owned()), name]
    }

    pub fn declares(name: &str) -> Self {
        node![Kind::Group; Kind::Declares(name.to_owned()), name]
    }

    /// This node and all below it, in the order of the text.
    pub fn all(&self) -> Vec<&Node> {
        let mut nodes = Vec::new();
        let mut pending = vec![self];
        while let Some(node) = pending.pop() {
            nodes.push(node);
            pending.extend(node.parts.iter().rev());
        }
        nodes
    }

    /// The text, indented by its braces.
    pub fn render(&self) -> String {
        let texts = self.all().into_iter().filter_map(|node| match &node.kind {
            Kind::Text(text) => Some(text.as_str()),
            _ => None,
        });
        let mut rendered = String::new();
        let mut depth = 0;
        for line in texts.collect::<String>().lines() {
            depth -= usize::from(line.starts_with('}'));
            rendered += &format!("{}{line}\n", "    ".repeat(depth));
            depth += usize::from(line.ends_with('{'));
        }
        rendered
    }
}
