//! The modules of the workspace's libraries, and what a name means in each.

use std::collections::BTreeSet;
use std::path::Path;
use syn::{Attribute, Item, UseTree, Visibility};

pub type ModuleId = usize;

/// What a name stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Definition {
    Module(ModuleId),
    Item { module: ModuleId, index: usize },
}

/// A name that a module defines or imports.
#[derive(Clone)]
pub struct Binding {
    pub name: String,
    /// `None` for what comes from outside the workspace.
    pub definition: Option<Definition>,
    pub is_public: bool,
    pub is_hidden: bool,
}

pub struct Module {
    pub items: Vec<Item>,
    parent: Option<ModuleId>,
    bindings: Vec<Binding>,
}

/// One leaf of a `use`.
struct Import {
    module: ModuleId,
    path: Vec<String>,
    /// `None` for a glob.
    name: Option<String>,
    is_public: bool,
    is_hidden: bool,
}

#[derive(Default)]
pub struct Crates {
    pub modules: Vec<Module>,
    roots: Vec<(String, ModuleId)>,
    imports: Vec<Import>,
}

impl Crates {
    /// The root module of `wilkes`.
    pub const WILKES: ModuleId = 0;

    /// Reads `wilkes`, and each crate `wilkes-FOLDER` that the workspace's manifest offers as a dependency.
    pub fn read(workspace: &Path) -> Self {
        let mut crates = Crates::default();
        crates.read_crate("wilkes".to_owned(), workspace);
        let manifest = std::fs::read_to_string(workspace.join("Cargo.toml")).unwrap();
        let folders = manifest.lines().filter_map(|line| line.strip_prefix("wilkes-")?.split_once(" = { path"));
        for (folder, _) in folders {
            crates.read_crate(format!("wilkes_{folder}"), &workspace.join(folder));
        }
        crates.bind_imports();
        crates
    }

    pub fn bindings(&self, module: ModuleId) -> &[Binding] {
        &self.modules[module].bindings
    }

    /// What `path` may mean inside `module`. A function and a module can share a name.
    pub fn resolve(&self, module: ModuleId, path: &[String]) -> Vec<Definition> {
        let mut found = vec![Definition::Module(module)];
        for (position, segment) in path.iter().enumerate() {
            let Some(scope) = found.iter().find_map(|definition| definition.as_module()) else { return Vec::new() };
            found = match segment.as_str() {
                "self" => vec![Definition::Module(scope)],
                "super" => Vec::from_iter(self.modules[scope].parent.map(Definition::Module)),
                "crate" => vec![Definition::Module(self.root_of(scope))],
                name => {
                    let named = self.bindings(scope).iter().filter(|binding| binding.name == name);
                    named.filter_map(|binding| binding.definition).collect()
                }
            };
            if position == 0 {
                let roots = self.roots.iter().filter(|(name, _)| name == segment);
                found.extend(roots.map(|&(_, root)| Definition::Module(root)));
            }
        }
        found
    }

    fn root_of(&self, module: ModuleId) -> ModuleId {
        self.modules[module].parent.map_or(module, |parent| self.root_of(parent))
    }

    fn read_crate(&mut self, name: String, folder: &Path) {
        let folder = folder.join("src");
        let root = self.add_module(parse(&folder.join("lib.rs")), None, &folder);
        self.roots.push((name, root));
    }

    /// `folder` has the files of the module's children.
    fn add_module(&mut self, items: Vec<Item>, parent: Option<ModuleId>, folder: &Path) -> ModuleId {
        let module = self.modules.len();
        self.modules.push(Module { items: Vec::new(), parent, bindings: Vec::new() });
        let items: Vec<Item> = items.into_iter().flat_map(expand).collect();
        for (index, item) in items.iter().enumerate() {
            let mut definition = Definition::Item { module, index };
            let (name, visibility, attributes) = match item {
                Item::Const(item) => (&item.ident, &item.vis, &item.attrs),
                Item::Enum(item) => (&item.ident, &item.vis, &item.attrs),
                Item::Fn(item) => (&item.sig.ident, &item.vis, &item.attrs),
                Item::Static(item) => (&item.ident, &item.vis, &item.attrs),
                Item::Struct(item) => (&item.ident, &item.vis, &item.attrs),
                Item::Trait(item) => (&item.ident, &item.vis, &item.attrs),
                Item::Type(item) => (&item.ident, &item.vis, &item.attrs),
                Item::Mod(item) => {
                    let inner = folder.join(item.ident.to_string());
                    let items = match &item.content {
                        Some((_, items)) => items.clone(),
                        None if inner.join("mod.rs").exists() => parse(&inner.join("mod.rs")),
                        None => parse(&inner.with_extension("rs")),
                    };
                    definition = Definition::Module(self.add_module(items, Some(module), &inner));
                    (&item.ident, &item.vis, &item.attrs)
                }
                Item::Use(item) => {
                    for (path, name) in leaves(&item.tree, &[]) {
                        let is_public = is_public(&item.vis);
                        self.imports.push(Import { module, path, name, is_public, is_hidden: is_hidden(&item.attrs) });
                    }
                    continue;
                }
                _ => continue,
            };
            self.modules[module].bindings.push(Binding {
                name: name.to_string(),
                definition: Some(definition),
                is_public: is_public(visibility),
                is_hidden: is_hidden(attributes),
            });
        }
        self.modules[module].items = items;
        module
    }

    /// Imports depend on each other, so they are bound until none adds a name.
    fn bind_imports(&mut self) {
        let imports = std::mem::take(&mut self.imports);
        let named: BTreeSet<(ModuleId, &String)> =
            imports.iter().filter_map(|import| Some((import.module, import.name.as_ref()?))).collect();
        let mut has_changed = true;
        while std::mem::take(&mut has_changed) {
            for import in &imports {
                for binding in self.imported(import) {
                    // A glob gives way to any other binding of the name.
                    let is_glob = import.name.is_none();
                    if is_glob && named.contains(&(import.module, &binding.name)) {
                        continue;
                    }
                    let is_bound = |other: &Binding| {
                        let is_same = other.definition == binding.definition;
                        other.name == binding.name && (is_same || is_glob && other.is_module() == binding.is_module())
                    };
                    let bindings = &mut self.modules[import.module].bindings;
                    if !bindings.iter().any(is_bound) {
                        bindings.push(binding);
                        has_changed = true;
                    }
                }
            }
        }
        for Import { module, name, is_public, is_hidden, .. } in imports {
            let bindings = &mut self.modules[module].bindings;
            if let Some(name) = name.filter(|name| bindings.iter().all(|binding| binding.name != *name)) {
                bindings.push(Binding { name, definition: None, is_public, is_hidden });
            }
        }
    }

    fn imported(&self, import: &Import) -> Vec<Binding> {
        let is_whole_module = import.name.is_none() || import.path.len() == 1;
        let (last, prefix) = import.path.split_last().unwrap();
        let scopes = self.resolve(import.module, if is_whole_module { &import.path } else { prefix });
        let Some(scope) = scopes.iter().find_map(|definition| definition.as_module()) else { return Vec::new() };
        let taken = |binding: &Binding| Binding {
            name: import.name.as_ref().unwrap_or(&binding.name).clone(),
            definition: binding.definition,
            is_public: import.is_public && binding.is_public,
            is_hidden: import.is_hidden || binding.is_hidden,
        };
        let offered = self.bindings(scope).iter();
        if import.name.is_none() {
            offered.map(taken).collect()
        } else if is_whole_module || last == "self" {
            let definition = Some(Definition::Module(scope));
            vec![taken(&Binding { name: String::new(), definition, is_public: true, is_hidden: false })]
        } else {
            offered.filter(|binding| binding.name == *last).map(taken).collect()
        }
    }
}

impl Binding {
    fn is_module(&self) -> bool {
        matches!(self.definition, Some(Definition::Module(_)))
    }
}

impl Definition {
    fn as_module(self) -> Option<ModuleId> {
        match self {
            Definition::Module(module) => Some(module),
            Definition::Item { .. } => None,
        }
    }
}

pub fn is_public(visibility: &Visibility) -> bool {
    matches!(visibility, Visibility::Public(_))
}

pub fn is_hidden(attributes: &[Attribute]) -> bool {
    attributes.contains(&syn::parse_quote!(#[doc(hidden)]))
}

fn parse(path: &Path) -> Vec<Item> {
    let text = std::fs::read_to_string(path).unwrap_or_else(|error| panic!("{}: {error}", path.display()));
    syn::parse_file(&text).unwrap_or_else(|error| panic!("{}: {error}", path.display())).items
}

/// The IR's `entities!` is the one macro that defines exported types.
fn expand(item: Item) -> Vec<Item> {
    let Item::Macro(call) = &item else { return vec![item] };
    if !call.mac.path.is_ident("entities") {
        return Vec::new();
    }
    let tokens = call.mac.tokens.clone().into_iter();
    let names = tokens.filter_map(|token| syn::parse2::<syn::Ident>(token.into()).ok());
    names.map(|name| syn::parse_quote!(pub struct #name(u32);)).collect()
}

/// Each path that a `use` imports, with the name that it gets.
fn leaves(tree: &UseTree, prefix: &[String]) -> Vec<(Vec<String>, Option<String>)> {
    let then = |segment: &syn::Ident| [prefix, &[segment.to_string()]].concat();
    match tree {
        UseTree::Path(path) => leaves(&path.tree, &then(&path.ident)),
        UseTree::Name(leaf) if leaf.ident == "self" => vec![(then(&leaf.ident), prefix.last().cloned())],
        UseTree::Name(leaf) => vec![(then(&leaf.ident), Some(leaf.ident.to_string()))],
        UseTree::Rename(leaf) => vec![(then(&leaf.ident), Some(leaf.rename.to_string()))],
        UseTree::Glob(_) => vec![(prefix.to_vec(), None)],
        UseTree::Group(group) => group.items.iter().flat_map(|tree| leaves(tree, prefix)).collect(),
    }
}
