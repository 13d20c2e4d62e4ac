//! The syntax tree of a description.

use crate::Overflow;
use wilkes_syntax::Span;
use wilkes_syntax::ast::{Expr, Name, Pattern, Type};

pub struct Item {
    pub kind: ItemKind,
    pub span: Span,
}

pub enum ItemKind {
    /// Replaced by the file's items before elaboration.
    Include {
        name: Name,
        bundled: bool,
    },
    /// Gives a meaning to one name, or to several registers.
    Declare(Vec<Name>, Declaration),
    Phase(Expr, Vec<Item>),
    If(Expr, Vec<Item>, Vec<Item>),
    Require(Expr, Name),
    Statement(Statement),
    Elements(Trait, Vec<Elements>, Option<Expr>),
    Machine {
        name: Name,
        summary: Option<Name>,
    },
    Store {
        words: Expr,
        bits: Expr,
    },
    Data(Expr),
    Start(Expr),
    Next {
        address: Expr,
        delay: Option<Expr>,
    },
    HaltAt(Expr),
    HaltWhen(Expr),
    Avoid(Expr),
    AllowClashes,
    Handshake {
        when: Expr,
        until: Expr,
    },
    Duration(Expr),
    Operation,
}

pub enum Declaration {
    Param(Expr),
    Const(Option<Type>, Expr),
    Alias(Type),
    Enum(Type, Vec<Setting>),
    Function(Function),
    Component(Component),
    Part(PartDecl),
    Field(FieldDecl),
    Storage(StorageDecl),
    Input(Type, Option<Expr>),
    Wire(Role, Option<Type>, Expr),
}

/// `name` or `name = value`.
pub type Setting = (Name, Option<Expr>);

pub struct Function {
    pub params: Vec<(Name, Type)>,
    pub result: Type,
    pub body: Expr,
}

pub struct Component {
    pub params: Vec<Setting>,
    pub items: Vec<Item>,
}

pub struct PartDecl {
    pub component: Name,
    pub params: Vec<(Name, Expr)>,
    pub inputs: Vec<(Name, Expr)>,
}

pub struct FieldDecl {
    /// High and low bit of each piece, the most significant piece first.
    pub pieces: Vec<(Expr, Option<Expr>)>,
    pub ty: Option<Type>,
    pub default: Option<Expr>,
    pub values: Vec<Setting>,
}

pub struct StorageDecl {
    pub kind: StorageClass,
    pub ty: Type,
    pub len: Option<Expr>,
    pub initial: Option<Initial>,
}

pub enum StorageClass {
    Register,
    Memory,
    View {
        of: Name,
        big_endian: bool,
    },
    ControlStore,
    Prom,
    Stack(Overflow),
    Pin,
    Port,
    Signal,
    /// With its index, if the port takes one.
    Console(Option<Expr>),
}

pub enum Initial {
    All(Expr),
    Each(Vec<Expr>),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Wire,
    Output,
    Condition,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Trait {
    Reset,
    Reserved,
    Constant,
}

/// `R`, `R[3]` or `R[8..16]`.
pub struct Elements {
    pub storage: Name,
    pub indices: Option<Pattern>,
}

pub enum Statement {
    Write { effect: Effect, delay: Option<Expr>, span: Span },
    When(Expr, Vec<Statement>, Vec<Statement>),
    Match(Expr, Vec<(Vec<Pattern>, Vec<Statement>)>),
}

pub enum Effect {
    Assign(Expr, Expr),
    Push(Name, Expr),
    Pop(Name),
    Clear(Name),
}
