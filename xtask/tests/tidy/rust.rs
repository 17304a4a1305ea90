//! The imports among the files of a crate.
//!
//! Every path in a file is followed, through re-exports, to the file that defines what it names.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

use proc_macro2::{TokenStream, TokenTree};
use syn::visit::{self, Visit};
use syn::{Item, UseTree, Visibility};

use crate::imports::Imports;

/// The parts of a path such as `a::b::C`.
type Names = Vec<String>;

/// `source` is the crate's `src`.
pub fn imports(source: &Path) -> Imports {
    let mut imports = Imports::default();
    for root in ["lib.rs", "main.rs"].map(|name| source.join(name)) {
        if !root.exists() {
            continue;
        }
        let mut tree = Tree::default();
        tree.add(Vec::new(), &root, &parse(&root), source);
        for (place, module) in &tree.0 {
            for path in &module.paths {
                if let Some(Target::Item { file, name }) = tree.resolve(place, path, false) {
                    imports.add(&module.file, file, &name);
                }
            }
        }
    }
    imports
}

fn parse(file: &Path) -> Vec<Item> {
    let text = fs::read_to_string(file).unwrap_or_else(|error| panic!("{file:?}: {error}"));
    syn::parse_file(&text).unwrap_or_else(|error| panic!("{file:?}: {error}")).items
}

#[derive(Default)]
struct Module {
    file: PathBuf,
    defined: BTreeSet<String>,
    /// What each name that a `use` brings in stands for.
    aliases: BTreeMap<String, Names>,
    /// The paths before `::*`.
    globs: Vec<Names>,
    /// Every path in the code, but for those of re-exports.
    paths: BTreeSet<Names>,
}

enum Target<'a> {
    Module(Names),
    Item { file: &'a Path, name: String },
}

/// The modules by their place in the crate.
#[derive(Default)]
struct Tree(BTreeMap<Names, Module>);

impl Tree {
    /// `folder` holds the files of this module's children.
    fn add(&mut self, place: Names, file: &Path, items: &[Item], folder: &Path) {
        let mut module = Module { file: file.into(), ..Module::default() };
        for item in items {
            let Item::Mod(child) = item else {
                module.defined.extend(name_of(item));
                module.visit_item(item);
                continue;
            };
            if child.attrs.iter().any(is_cfg_test) {
                continue;
            }
            let name = child.ident.to_string();
            let folder = folder.join(&name);
            let place = [&place[..], &[name]].concat();
            if let Some((_, items)) = &child.content {
                self.add(place, file, items, &folder);
            } else {
                let flat = folder.with_extension("rs");
                let file = if flat.exists() { flat } else { folder.join("mod.rs") };
                self.add(place, &file, &parse(&file), &folder);
            }
        }
        self.0.insert(place, module);
    }

    /// What `path` names in the module at `place`, if it is in this crate. `is_prefix` says that more
    /// follows it, which decides between a module and a function of one name.
    fn resolve(&self, place: &[String], path: &[String], is_prefix: bool) -> Option<Target<'_>> {
        let mut place = place.to_vec();
        for (index, name) in path.iter().enumerate() {
            match name.as_str() {
                "crate" => place.clear(),
                "super" => drop(place.pop()),
                "self" => {}
                "*" => {
                    return Some(Target::Item { file: &self.0[&place].file, name: name.clone() });
                }
                _ => match self.member(&place, name, is_prefix || index + 1 < path.len(), &[]) {
                    Some(Target::Module(inner)) => place = inner,
                    // Neither a local name nor another crate's, so a macro defines it there.
                    None if index > 0 && !self.0[&place].aliases.contains_key(name) => {
                        return Some(Target::Item {
                            file: &self.0[&place].file,
                            name: name.clone(),
                        });
                    }
                    other => return other,
                },
            }
        }
        Some(Target::Module(place))
    }

    /// `asking` holds the modules whose globs have led here, since globs may form a circle too.
    fn member(
        &self,
        place: &[String],
        name: &str,
        is_prefix: bool,
        asking: &[&[String]],
    ) -> Option<Target<'_>> {
        let module = &self.0[place];
        let child = [place, &[name.to_owned()]].concat();
        // In `use name::name` the first is another crate, or a child.
        let is_itself = |path: &Names| path[0] == name && (is_prefix || path.len() == 1);
        let alias = module.aliases.get(name).filter(|path| !is_itself(path));
        if self.0.contains_key(&child) && (is_prefix || alias.is_none()) {
            return Some(Target::Module(child));
        }
        if module.defined.contains(name) {
            return Some(Target::Item { file: &module.file, name: name.into() });
        }
        if let Some(path) = alias {
            return self.resolve(place, path, is_prefix);
        }
        let asking = [asking, &[place]].concat();
        let is_ours = |glob: &&Names| {
            ["crate", "super", "self"].contains(&glob[0].as_str())
                || self.0.contains_key(&[place, &glob[..1]].concat())
        };
        module.globs.iter().filter(is_ours).find_map(|glob| {
            match self.resolve(place, glob, true)? {
                Target::Module(other) if !asking.contains(&&other[..]) => {
                    self.member(&other, name, is_prefix, &asking)
                }
                _ => None,
            }
        })
    }
}

fn is_cfg_test(attribute: &syn::Attribute) -> bool {
    attribute.path().is_ident("cfg")
        && attribute.parse_args::<syn::Ident>().is_ok_and(|condition| condition == "test")
}

fn name_of(item: &Item) -> Option<String> {
    let name = match item {
        Item::Const(item) => &item.ident,
        Item::Enum(item) => &item.ident,
        Item::Fn(item) => &item.sig.ident,
        Item::Macro(item) => item.ident.as_ref()?,
        Item::Static(item) => &item.ident,
        Item::Struct(item) => &item.ident,
        Item::Trait(item) => &item.ident,
        Item::Type(item) => &item.ident,
        _ => return None,
    };
    Some(name.to_string())
}

impl Module {
    fn add_use(&mut self, mut path: Names, tree: &UseTree, is_import: bool) {
        let (last, alias) = match tree {
            UseTree::Path(inner) => {
                path.push(inner.ident.to_string());
                return self.add_use(path, &inner.tree, is_import);
            }
            UseTree::Group(group) => {
                return group
                    .items
                    .iter()
                    .for_each(|one| self.add_use(path.clone(), one, is_import));
            }
            UseTree::Name(leaf) => (leaf.ident.to_string(), None),
            UseTree::Rename(leaf) => (leaf.ident.to_string(), Some(leaf.rename.to_string())),
            UseTree::Glob(_) => ("*".to_owned(), None),
        };
        if last == "*" {
            self.globs.push(path.clone());
        }
        if last != "self" {
            path.push(last);
        }
        self.aliases.insert(alias.unwrap_or_else(|| path[path.len() - 1].clone()), path.clone());
        if is_import {
            self.paths.insert(path);
        }
    }

    /// A macro's arguments are only tokens, in which each run of `a::b` is taken as a path.
    fn add_tokens(&mut self, tokens: TokenStream) {
        let mut path = Names::new();
        let mut colons = 0;
        for token in tokens {
            if matches!(&token, TokenTree::Punct(mark) if mark.as_char() == ':') {
                colons += 1;
                continue;
            }
            if std::mem::take(&mut colons) != 2 {
                self.paths.insert(std::mem::take(&mut path));
            }
            match token {
                TokenTree::Ident(name) => path.push(name.to_string()),
                TokenTree::Group(group) => self.add_tokens(group.stream()),
                _ => {}
            }
        }
        self.paths.insert(path);
    }
}

impl Visit<'_> for Module {
    fn visit_item_use(&mut self, item: &syn::ItemUse) {
        self.add_use(Vec::new(), &item.tree, matches!(item.vis, Visibility::Inherited));
    }

    fn visit_path(&mut self, path: &syn::Path) {
        self.paths.insert(path.segments.iter().map(|part| part.ident.to_string()).collect());
        visit::visit_path(self, path);
    }

    fn visit_macro(&mut self, call: &syn::Macro) {
        self.add_tokens(call.tokens.clone());
        visit::visit_macro(self, call);
    }
}
