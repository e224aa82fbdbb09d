//! Within each folder, the files and the folders import each other in one direction only, so that
//! it can be read from the bottom up.
//!
//! A file depends on the file that defines a name it uses. Re-exports are followed to that file,
//! and a `mod.rs` that only declares and re-exports its children does not depend on them.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use proc_macro2::{TokenStream, TokenTree};
use quote::ToTokens;
use syn::{Item, UseTree, Visibility};

const CRATE_ROOTS: [&str; 12] = [
    "appserver/src/lib.rs",
    "balancer/src/lib.rs",
    "cache/derive/src/lib.rs",
    "cache/src/lib.rs",
    "cache/tests/cache/main.rs",
    "member/src/lib.rs",
    "rubis-bench/src/lib.rs",
    "src/main.rs",
    "support/src/lib.rs",
    "tests/e2e/main.rs",
    "tests/kit/src/lib.rs",
    "wire/src/lib.rs",
];

/// The segments of a path such as `crate::store::Entry`.
type Segments = Vec<String>;

#[derive(Default)]
struct Module {
    file: PathBuf,
    /// What each name that a `use` brings in stands for.
    imported: BTreeMap<String, Segments>,
    /// Every path that the module uses, apart from those it only re-exports.
    used: Vec<Segments>,
}

/// The modules of one crate, by their path from its root.
#[derive(Default)]
struct Crate(BTreeMap<Segments, Module>);

impl Crate {
    fn read(root: &Path) -> Self {
        let mut modules = Self::default();
        modules.add_file(Vec::new(), root, root.parent().unwrap());
        modules
    }

    fn add_file(&mut self, name: Segments, file: &Path, children_in: &Path) {
        let text = std::fs::read_to_string(file).unwrap();
        let items = syn::parse_file(&text).unwrap().items;
        self.add_module(name, file, children_in, &items);
    }

    fn add_module(&mut self, name: Segments, file: &Path, children_in: &Path, items: &[Item]) {
        let mut module = Module {
            file: file.to_owned(),
            ..Module::default()
        };
        for item in items {
            match item {
                Item::Mod(child) => self.add_child(&name, file, children_in, child),
                Item::Use(import) => {
                    for (alias, path) in flatten(&import.tree, Vec::new()) {
                        if matches!(import.vis, Visibility::Inherited) {
                            module.used.push(path.clone());
                        }
                        module.imported.insert(alias, path);
                    }
                }
                _ => collect_paths(item.to_token_stream(), &mut module.used),
            }
        }
        self.0.insert(name, module);
    }

    fn add_child(&mut self, parent: &[String], file: &Path, folder: &Path, child: &syn::ItemMod) {
        let own_name = child.ident.to_string();
        let own_folder = folder.join(&own_name);
        let name = [parent, &[own_name]].concat();
        let flat_file = own_folder.with_extension("rs");
        if let Some((_, items)) = &child.content {
            self.add_module(name, file, &own_folder, items);
        } else if flat_file.is_file() {
            self.add_file(name, &flat_file, &own_folder);
        } else {
            self.add_file(name, &own_folder.join("mod.rs"), &own_folder);
        }
    }

    /// The module that `path` leads to when it is written in the module `from`. A path into
    /// another crate leads to the module that wrote it.
    fn resolve(&self, from: &[String], path: &[String]) -> Segments {
        let Some((first, rest)) = path.split_first() else {
            return from.to_vec();
        };
        match first.as_str() {
            "crate" => return self.resolve(&[], rest),
            "self" => return self.resolve(from, rest),
            "super" if !from.is_empty() => return self.resolve(&from[..from.len() - 1], rest),
            _ => {}
        }

        let child = [from, std::slice::from_ref(first)].concat();
        if !rest.is_empty() && self.0.contains_key(&child) {
            return self.resolve(&child, rest);
        }
        match self.0[from].imported.get(first) {
            // `use money::money` names a function, and following it again would never end.
            Some(target) if target[0] != *first || self.0.contains_key(&child) => {
                self.resolve(from, &[target, rest].concat())
            }
            _ => from.to_vec(),
        }
    }

    /// For each file or folder, those beside it that it imports from.
    fn dependencies(&self) -> BTreeMap<&Path, BTreeSet<&Path>> {
        let mut dependencies = BTreeMap::<_, BTreeSet<_>>::new();
        for (name, module) in &self.0 {
            for path in &module.used {
                // An import of a module is followed where the code names something in it.
                if self.names_a_module(name, path) {
                    continue;
                }
                let defined_in = &self.0[&self.resolve(name, path)].file;
                if *defined_in != module.file {
                    let from = branch_towards(&module.file, defined_in);
                    let to = branch_towards(defined_in, &module.file);
                    dependencies.entry(from).or_default().insert(to);
                }
            }
        }
        dependencies
    }

    fn names_a_module(&self, from: &[String], path: &[String]) -> bool {
        let mut module = self.resolve(from, path);
        module.extend(path.last().cloned());
        self.0.contains_key(&module)
    }
}

/// The largest folder that holds `file` and not `other`, or else `file` itself.
fn branch_towards<'a>(file: &'a Path, other: &Path) -> &'a Path {
    let apart = file.ancestors().take_while(|own| !other.starts_with(own));
    apart.last().unwrap()
}

/// Each name that a `use` brings in, with its whole path.
fn flatten(tree: &UseTree, mut path: Segments) -> Vec<(String, Segments)> {
    let (original, alias) = match tree {
        UseTree::Path(step) => {
            path.push(step.ident.to_string());
            return flatten(&step.tree, path);
        }
        UseTree::Group(group) => {
            let branches = group.items.iter();
            return branches
                .flat_map(|branch| flatten(branch, path.clone()))
                .collect();
        }
        UseTree::Name(name) => (name.ident.to_string(), name.ident.to_string()),
        UseTree::Rename(name) => (name.ident.to_string(), name.rename.to_string()),
        UseTree::Glob(_) => ("*".to_owned(), "*".to_owned()),
    };
    if alias == "self" {
        return vec![(path.last().unwrap().clone(), path)];
    }
    if original != "self" {
        path.push(original);
    }
    vec![(alias, path)]
}

/// Reads tokens and not syntax, so that the paths inside macro calls are found too.
fn collect_paths(tokens: TokenStream, paths: &mut Vec<Segments>) {
    let mut punctuation = String::new();
    let mut path = Segments::new();
    for token in tokens {
        match token {
            TokenTree::Punct(mark) => {
                punctuation.push(mark.as_char());
                continue;
            }
            TokenTree::Ident(name) => {
                if punctuation != "::" {
                    paths.push(std::mem::take(&mut path));
                }
                // A name after a dot is a field or a method.
                if punctuation != "." {
                    path.push(name.to_string());
                }
            }
            // The `super` in `pub(super)` is a visibility, and imports nothing.
            TokenTree::Group(_) if path == ["pub"] => {}
            TokenTree::Group(group) => collect_paths(group.stream(), paths),
            TokenTree::Literal(_) => {}
        }
        punctuation.clear();
    }
    paths.push(path);
}

/// The dependencies that lie on a cycle, each as `from -> to`.
fn cyclic_dependencies(root: &Path) -> Vec<String> {
    let modules = Crate::read(root);
    let dependencies = modules.dependencies();
    let folder = root.parent().unwrap();
    let short = |file: &Path| file.strip_prefix(folder).unwrap().display().to_string();

    let mut cyclic = Vec::new();
    for (&file, needed) in &dependencies {
        for &other in needed {
            if reachable(&dependencies, other).contains(file) {
                cyclic.push(format!("{} -> {}", short(file), short(other)));
            }
        }
    }
    cyclic
}

fn reachable<'a>(
    dependencies: &BTreeMap<&'a Path, BTreeSet<&'a Path>>,
    start: &'a Path,
) -> BTreeSet<&'a Path> {
    let mut reached = BTreeSet::new();
    let mut waiting = vec![start];
    while let Some(file) = waiting.pop() {
        if reached.insert(file) {
            waiting.extend(dependencies.get(file).into_iter().flatten());
        }
    }
    reached
}

fn repository() -> PathBuf {
    std::env::var_os("CARGO_MANIFEST_DIR").map_or(env!("CARGO_MANIFEST_DIR").into(), PathBuf::from)
}

#[test]
fn no_files_or_folders_import_each_other_in_a_cycle() {
    let mut cycles = BTreeMap::new();
    for root in CRATE_ROOTS {
        let cyclic = cyclic_dependencies(&repository().join(root));
        if !cyclic.is_empty() {
            cycles.insert(root, cyclic);
        }
    }
    assert!(cycles.is_empty(), "{cycles:#?}");
}

#[test]
fn a_cycle_is_found_through_re_exports_and_macros() {
    let folder = tempfile::tempdir().unwrap();
    let write = |name: &str, text: &str| std::fs::write(folder.path().join(name), text).unwrap();
    let root = folder.path().join("lib.rs");
    write("lib.rs", "mod a; mod b; mod c; pub use a::A;");
    write("a.rs", "use crate::b; pub struct A(b::B);");
    write("b.rs", "use super::c::C; pub struct B(C);");

    write("c.rs", "pub struct C; pub(super) fn f() {}");
    assert!(cyclic_dependencies(&root).is_empty());

    write("c.rs", "pub struct C; fn f() { dbg!(crate::A::new()); }");
    assert_eq!(
        cyclic_dependencies(&root),
        ["a.rs -> b.rs", "b.rs -> c.rs", "c.rs -> a.rs"]
    );
}

#[test]
fn a_cycle_between_folders_is_found_though_no_file_is_on_one() {
    let folder = tempfile::tempdir().unwrap();
    let write = |name: &str, text: &str| std::fs::write(folder.path().join(name), text).unwrap();
    std::fs::create_dir(folder.path().join("room")).unwrap();
    write("lib.rs", "mod between; mod room;");
    write("room/mod.rs", "pub mod low; pub mod high;");
    write("room/low.rs", "pub struct Low;");
    write("between.rs", "pub struct Between(crate::room::low::Low);");
    write("room/high.rs", "pub struct High(crate::between::Between);");

    assert_eq!(
        cyclic_dependencies(&folder.path().join("lib.rs")),
        ["between.rs -> room", "room -> between.rs"]
    );
}

#[test]
fn the_balancer_does_not_depend_on_the_member() {
    let manifest = std::fs::read_to_string(repository().join("balancer/Cargo.toml")).unwrap();
    assert!(manifest.contains("calb-wire"));
    assert!(!manifest.contains("calb-member"));
}
