//! Lists all that a user of `wilkes` can reach, one promise to a line.
//!
//! A type is called by its shortest path. One that has none, and is reached through a field or a signature, is `_::Name`.
//! A struct that users can build and an enum that they can match list their members, since one more would break them.

use super::crates::{Crates, Definition, ModuleId, is_hidden, is_public};
use quote::ToTokens;
use std::collections::{BTreeMap, BTreeSet, VecDeque};
use syn::punctuated::Punctuated;
use syn::visit_mut::{self, VisitMut};
use syn::{Attribute, Fields, FnArg, ImplItem, Item, ItemImpl, Path, Signature, Token, TraitItem, Type};

/// What stands before a line that the documentation does not show.
pub const HIDDEN: &str = "hidden ";

pub fn surface(crates: &Crates) -> BTreeSet<String> {
    let mut walk = Walk { crates, names: BTreeMap::new(), pending: VecDeque::new(), lines: BTreeSet::new() };
    walk.exports();
    let impls = impls(crates);
    while let Some(owner) = walk.pending.pop_front() {
        walk.item(&owner);
        for &(module, block) in impls.get(&owner.definition).into_iter().flatten() {
            walk.implementation(&owner, module, block);
        }
    }
    walk.lines
}

/// An item under one of its paths.
struct Owner {
    definition: Definition,
    path: String,
    is_hidden: bool,
}

struct Walk<'a> {
    crates: &'a Crates,
    names: BTreeMap<Definition, String>,
    pending: VecDeque<Owner>,
    lines: BTreeSet<String>,
}

impl Walk<'_> {
    /// Breadth first, so that the first path found to an item is the shortest.
    fn exports(&mut self) {
        let mut modules = VecDeque::from([(Crates::WILKES, String::new())]);
        while let Some((module, prefix)) = modules.pop_front() {
            for binding in self.crates.bindings(module).iter().filter(|binding| binding.is_public) {
                let path = format!("{prefix}{}", binding.name);
                match binding.definition {
                    Some(Definition::Module(_)) if binding.is_hidden => {}
                    Some(Definition::Module(inner)) => modules.push_back((inner, format!("{path}::"))),
                    Some(definition) if !self.names.contains_key(&definition) => {
                        self.names.insert(definition, path.clone());
                        self.pending.push_back(Owner { definition, path, is_hidden: binding.is_hidden });
                    }
                    Some(definition) => self.say(binding.is_hidden, format!("{path} is {}", self.names[&definition])),
                    None => self.say(binding.is_hidden, format!("{path} is from another crate")),
                }
            }
        }
    }

    fn say(&mut self, is_hidden: bool, line: String) {
        self.lines.insert(if is_hidden { format!("{HIDDEN}{line}") } else { line });
    }

    /// Says a line about `owner`, or about a member of it that has `attributes`.
    fn describe(
        &mut self,
        owner: &Owner,
        module: ModuleId,
        attributes: &[Attribute],
        rest: impl FnOnce(&mut Printer) -> String,
    ) {
        let is_hidden = owner.is_hidden || is_hidden(attributes);
        let rest = rest(&mut Printer { walk: self, module, owner: &owner.path, is_hidden });
        self.say(is_hidden, format!("{}{rest}", owner.path));
    }

    fn item(&mut self, owner: &Owner) {
        let Definition::Item { module, index } = owner.definition else { unreachable!("modules are not queued") };
        match &self.crates.modules[module].items[index] {
            Item::Const(item) => self.describe(owner, module, &[], |out| format!(": const {}", out.ty(&item.ty))),
            Item::Static(item) => self.describe(owner, module, &[], |out| format!(": static {}", out.ty(&item.ty))),
            Item::Fn(item) => self.describe(owner, module, &[], |out| format!(": {}", out.signature(&item.sig))),
            Item::Type(item) => {
                self.describe(owner, module, &[], |out| format!("{} = {}", text(&item.generics), out.ty(&item.ty)));
            }
            Item::Struct(item) => {
                let mut members = Vec::new();
                for (field, member) in item.fields.iter().zip(item.fields.members()) {
                    if is_public(&field.vis) {
                        let name = text(&member);
                        self.describe(owner, module, &field.attrs, |out| format!(".{name}: {}", out.ty(&field.ty)));
                        members.push(name);
                    }
                }
                let is_closed = members.len() == item.fields.len() && !is_non_exhaustive(&item.attrs);
                self.heading(owner, "struct", &item.generics, is_closed.then_some(members));
                self.derives(owner, &item.attrs);
            }
            Item::Enum(item) => {
                for variant in &item.variants {
                    // Fields may be added to a variant that is not exhaustive, so each has a line of its own.
                    if is_non_exhaustive(&variant.attrs) {
                        self.describe(owner, module, &variant.attrs, |_| format!("::{} {{ .. }}", variant.ident));
                        for (field, member) in variant.fields.iter().zip(variant.fields.members()) {
                            let path = format!("::{}.{}", variant.ident, text(&member));
                            self.describe(owner, module, &field.attrs, |out| format!("{path}: {}", out.ty(&field.ty)));
                        }
                        continue;
                    }
                    let rest = |out: &mut Printer| format!("::{}{}", variant.ident, out.fields(&variant.fields));
                    self.describe(owner, module, &variant.attrs, rest);
                }
                let members = item.variants.iter().map(|variant| variant.ident.to_string()).collect();
                self.heading(owner, "enum", &item.generics, (!is_non_exhaustive(&item.attrs)).then_some(members));
                self.derives(owner, &item.attrs);
            }
            Item::Trait(item) => {
                let mut required = Vec::new();
                for member in &item.items {
                    let TraitItem::Fn(method) = member else { panic!("`{}` has more than methods", owner.path) };
                    let name = &method.sig.ident;
                    self.describe(owner, module, &method.attrs, |out| {
                        format!("::{name}: {}", out.signature(&method.sig))
                    });
                    if method.default.is_none() {
                        required.push(name.to_string());
                    }
                }
                let kind = format!("trait {}", text(&item.supertraits));
                self.heading(owner, kind.trim_end(), &item.generics, Some(required));
            }
            _ => unreachable!("no other item has a name"),
        }
    }

    fn heading(&mut self, owner: &Owner, kind: &str, generics: &syn::Generics, members: Option<Vec<String>>) {
        let members = members.map_or("..".to_owned(), |names| names.join(", "));
        self.say(owner.is_hidden, format!("{}{}: {kind} {{ {members} }}", owner.path, text(generics)));
    }

    fn derives(&mut self, owner: &Owner, attributes: &[Attribute]) {
        for attribute in attributes.iter().filter(|attribute| attribute.path().is_ident("derive")) {
            for path in attribute.parse_args_with(Punctuated::<Path, Token![,]>::parse_terminated).unwrap() {
                self.say(owner.is_hidden, format!("{}: impl {}", owner.path, path.segments.last().unwrap().ident));
            }
        }
    }

    fn implementation(&mut self, owner: &Owner, module: ModuleId, block: &ItemImpl) {
        if let Some((_, path, _)) = &block.trait_ {
            // A private trait is no part of the API.
            let found = self.crates.resolve(module, &segments(path));
            if found.iter().all(|definition| self.names.contains_key(definition)) {
                self.describe(owner, module, &block.attrs, |out| {
                    format!(": impl {}", out.ty(&syn::parse_quote!(#path)))
                });
            }
            return;
        }
        for member in &block.items {
            match member {
                ImplItem::Fn(method) if is_public(&method.vis) => {
                    let rest = |out: &mut Printer| format!("::{}: {}", method.sig.ident, out.signature(&method.sig));
                    self.describe(owner, module, &method.attrs, rest);
                }
                ImplItem::Const(constant) if is_public(&constant.vis) => {
                    let rest = |out: &mut Printer| format!("::{}: const {}", constant.ident, out.ty(&constant.ty));
                    self.describe(owner, module, &constant.attrs, rest);
                }
                _ => {}
            }
        }
    }
}

/// Prints types so that it does not matter how their module spells them, and queues those that are new.
struct Printer<'w, 'a> {
    walk: &'w mut Walk<'a>,
    module: ModuleId,
    owner: &'w str,
    /// The types that only hidden items mention are not followed.
    is_hidden: bool,
}

impl Printer<'_, '_> {
    fn ty(&mut self, ty: &Type) -> String {
        let mut ty = ty.clone();
        self.visit_type_mut(&mut ty);
        text(&ty)
    }

    fn fields(&mut self, fields: &Fields) -> String {
        let mut parts = Vec::new();
        for field in fields {
            let label = field.ident.as_ref().map_or(String::new(), |name| format!("{name}: "));
            parts.push(label + &self.ty(&field.ty));
        }
        match fields {
            Fields::Named(_) => format!(" {{ {} }}", parts.join(", ")),
            Fields::Unnamed(_) => format!("({})", parts.join(", ")),
            Fields::Unit => String::new(),
        }
    }

    /// Without the names of the parameters, which no caller depends on.
    fn signature(&mut self, signature: &Signature) -> String {
        let mut signature = signature.clone();
        self.visit_signature_mut(&mut signature);
        let parameters = signature.inputs.iter().map(|parameter| match parameter {
            FnArg::Receiver(receiver) if receiver.reference.is_none() => "self".to_owned(),
            FnArg::Receiver(receiver) if receiver.mutability.is_none() => "&self".to_owned(),
            FnArg::Receiver(_) => "&mut self".to_owned(),
            FnArg::Typed(parameter) => text(&parameter.ty),
        });
        let Signature { constness, unsafety, generics, output, .. } = &signature;
        let head = text(&quote::quote!(#constness #unsafety fn #generics));
        let tail = text(&signature.generics.where_clause);
        format!("{head}({}) {} {tail}", Vec::from_iter(parameters).join(", "), text(output)).trim_end().to_owned()
    }

    fn name_of(&mut self, path: &Path) -> String {
        let last = path.segments.last().unwrap().ident.to_string();
        if path.is_ident("Self") {
            return self.owner.to_owned();
        }
        let found = self.walk.crates.resolve(self.module, &segments(path));
        let Some(&definition) = found.iter().find(|found| matches!(found, Definition::Item { .. })) else {
            return last;
        };
        let known = self.walk.names.get(&definition);
        if self.is_hidden {
            return last;
        } else if let Some(name) = known {
            return name.clone();
        }
        let path = format!("_::{last}");
        self.walk.names.insert(definition, path.clone());
        self.walk.pending.push_back(Owner { definition, path: path.clone(), is_hidden: false });
        path
    }
}

impl VisitMut for Printer<'_, '_> {
    fn visit_path_mut(&mut self, path: &mut Path) {
        visit_mut::visit_path_mut(self, path);
        let arguments = path.segments.last().unwrap().arguments.clone();
        let name = self.name_of(path);
        let segment = |name: &str| syn::PathSegment::from(quote::format_ident!("{name}"));
        *path = Path { leading_colon: None, segments: name.split("::").map(segment).collect() };
        path.segments.last_mut().unwrap().arguments = arguments;
    }
}

/// The `impl` blocks of each type and trait, in whatever module they stand.
fn impls(crates: &Crates) -> BTreeMap<Definition, Vec<(ModuleId, &ItemImpl)>> {
    let mut impls: BTreeMap<_, Vec<_>> = BTreeMap::new();
    for (module, data) in crates.modules.iter().enumerate() {
        for item in &data.items {
            let Item::Impl(block) = item else { continue };
            let path = match &*block.self_ty {
                Type::Path(ty) => &ty.path,
                Type::TraitObject(ty) if let Some(syn::TypeParamBound::Trait(bound)) = ty.bounds.first() => &bound.path,
                _ => continue,
            };
            for definition in crates.resolve(module, &segments(path)) {
                impls.entry(definition).or_default().push((module, block));
            }
        }
    }
    impls
}

fn segments(path: &Path) -> Vec<String> {
    path.segments.iter().map(|segment| segment.ident.to_string()).collect()
}

fn is_non_exhaustive(attributes: &[Attribute]) -> bool {
    attributes.iter().any(|attribute| attribute.path().is_ident("non_exhaustive"))
}

/// The tokens, spaced as Rust is written.
fn text(tokens: &impl ToTokens) -> String {
    let mut text = tokens.to_token_stream().to_string();
    for tight in [" :: ", " <", "< ", " >", " ,", " ;", " :", "& "] {
        text = text.replace(tight, tight.trim());
    }
    text.replace("Fn (", "Fn(").replace("FnMut (", "FnMut(").replace("FnOnce (", "FnOnce(")
}
