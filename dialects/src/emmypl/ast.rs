//! A program as it is written.

use wilkes_syntax::Span;

pub struct Program {
    /// The starting address.
    pub origin: u64,
    pub body: Stmt,
    pub end: Span,
    pub tokens: usize,
}

#[derive(Clone)]
pub struct Name {
    pub text: String,
    pub span: Span,
}

#[derive(Clone, Copy)]
pub struct Number {
    pub value: i64,
    pub span: Span,
}

/// Some bits of a register.
#[derive(Clone, Copy)]
pub struct Bits {
    pub low: u32,
    pub width: u32,
}

pub struct Stmt {
    pub labels: Vec<Name>,
    pub kind: StmtKind,
    /// Its head, if it has other statements in it.
    pub span: Span,
}

pub enum StmtKind {
    SyncBreak,
    Data(Vec<Declaration>),
    /// A lone name may be a call.
    Expression(Expression),
    If {
        condition: Condition,
        yes: Box<Stmt>,
        no: Option<Box<Stmt>>,
    },
    Group {
        is_scope: bool,
        before: Option<Condition>,
        body: Vec<Stmt>,
        until: Option<Condition>,
    },
    Case {
        register: Name,
        first: i64,
        last: i64,
        arms: Vec<(Vec<Number>, Stmt)>,
        otherwise: Option<Box<Stmt>>,
    },
    Goto(Name),
    Again(Option<Name>),
    Enough(Option<Name>),
    Procedure {
        name: Name,
        link: Name,
        body: Vec<Stmt>,
        end: Span,
    },
}

/// One name of a `DATA` statement, with all the attributes that reach it.
pub struct Declaration {
    pub name: Name,
    pub words: Option<u64>,
    pub address: Option<u64>,
    pub field: Option<Bits>,
    pub values: Vec<u32>,
}

pub struct Reference {
    pub form: Form,
    pub span: Span,
}

pub enum Form {
    Constant(i64),
    /// `@NAME(offset)`.
    Address(Name, i64),
    /// `M(register)`.
    Store(Name),
    /// `X(register)`.
    Bus(Name),
    Name(Name),
    Offset(Name, i64),
    Bits(Name, Bits),
    Field(Name, Name),
}

pub struct Expression {
    pub first: Reference,
    /// What follows `:=`.
    pub source: Option<(Option<Operator>, Reference)>,
    pub steps: Vec<(Operator, Reference)>,
    pub span: Span,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Operator {
    Add,
    Subtract,
    /// Its table: bit `2a + b` is the result for the bits `a` and `b`.
    Boolean(u8),
    Shift {
        way: Shift,
        is_double: bool,
    },
    Compare(Relation),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Shift {
    Left,
    Rotate,
    Right,
    Arithmetic,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Relation {
    Less,
    Equal,
    Greater,
    NotGreater,
    NotLess,
    NotEqual,
}

pub struct Condition {
    /// The tests are joined by `AND`, and not by `OR`.
    pub needs_all: bool,
    pub tests: Vec<Test>,
}

pub struct Test {
    pub is_negated: bool,
    pub subject: Subject,
    pub span: Span,
}

pub enum Subject {
    /// A relation alone, which looks at the condition codes.
    Codes(Relation),
    Expression(Box<Expression>),
}

impl Name {
    /// The form in which names are compared.
    pub fn key(&self) -> String {
        self.text.to_ascii_uppercase()
    }
}
