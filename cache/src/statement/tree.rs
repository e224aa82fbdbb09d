//! Reads the text of a `pg_node_tree`, such as `{VAR :varno 1 :varattno 2}`.
//!
//! PostgreSQL does not promise this format, but its syntax is the same in versions 14 to 18. Only
//! the names of nodes and fields differ, so we look them up by name.

use std::iter::Peekable;

/// A deeper tree is not read, since every walk over it recurses.
const MAX_DEPTH: usize = 200;

pub(super) enum Item<'t> {
    Node(Node<'t>),
    List(Vec<Item<'t>>),
    /// A number, a name with its escapes, or `<>` for nothing.
    Word(&'t str),
}

pub(super) struct Node<'t> {
    /// Without a final `EXPR`, which some kinds have only since version 15.
    pub(super) kind: &'t str,
    /// Each value is one item, except for the bytes of a constant.
    pub(super) fields: Vec<(&'t str, Vec<Item<'t>>)>,
}

impl<'t> Item<'t> {
    /// Returns `None` if `text` is not one whole tree.
    pub(super) fn parse(text: &'t str) -> Option<Self> {
        let mut tokens = Tokens(text).peekable();
        let tree = read_item(&mut tokens, 0)?;
        tokens.next().is_none().then_some(tree)
    }

    pub(super) fn as_node(&self) -> Option<&Node<'t>> {
        match self {
            Self::Node(node) => Some(node),
            _ => None,
        }
    }

    pub(super) fn as_number(&self) -> Option<i64> {
        match self {
            Self::Word(word) => word.parse().ok(),
            _ => None,
        }
    }

    /// The outermost nodes in this item, however many lists are around them.
    pub(super) fn nodes(&self) -> Vec<&Node<'t>> {
        match self {
            Self::Node(node) => vec![node],
            Self::List(items) => items.iter().flat_map(Self::nodes).collect(),
            Self::Word(_) => Vec::new(),
        }
    }

    /// This item as numbers: one, a list of them, or none.
    pub(super) fn numbers(&self) -> Vec<i64> {
        match self {
            Self::List(items) => items.iter().filter_map(Self::as_number).collect(),
            single => single.as_number().into_iter().collect(),
        }
    }
}

impl<'t> Node<'t> {
    /// All items of the field `name`. There are none if it is missing.
    pub(super) fn items(&self, name: &str) -> &[Item<'t>] {
        let field = self.fields.iter().find(|(own, _)| *own == name);
        field.map_or(&[], |(_, items)| items)
    }

    pub(super) fn child(&self, name: &str) -> Option<&Self> {
        self.items(name).first()?.as_node()
    }

    /// The outermost nodes in the field `name`.
    pub(super) fn children(&self, name: &str) -> Vec<&Self> {
        self.items(name).iter().flat_map(Item::nodes).collect()
    }

    pub(super) fn number(&self, name: &str) -> Option<i64> {
        self.items(name).first()?.as_number()
    }

    pub(super) fn word(&self, name: &str) -> Option<&'t str> {
        match self.items(name) {
            [Item::Word(word)] => Some(word),
            _ => None,
        }
    }

    pub(super) fn has(&self, name: &str, word: &str) -> bool {
        self.word(name) == Some(word)
    }

    /// Whether the field `name` is there and empty. Of a field that we cannot find, we know nothing.
    pub(super) fn lacks(&self, name: &str) -> bool {
        self.has(name, "<>")
    }

    /// This node, and all nodes below it.
    pub(super) fn all(&self) -> Vec<&Self> {
        let mut nodes = vec![self];
        let mut next = 0;
        while let Some(&node) = nodes.get(next) {
            for (_, items) in &node.fields {
                nodes.extend(items.iter().flat_map(Item::nodes));
            }
            next += 1;
        }
        nodes
    }
}

/// Each bracket is a token, and spaces divide the others. A backslash escapes either.
struct Tokens<'t>(&'t str);

impl<'t> Iterator for Tokens<'t> {
    type Item = &'t str;

    fn next(&mut self) -> Option<&'t str> {
        let text = self.0.trim_start_matches(is_space);
        let length = match text.chars().next()? {
            first if is_bracket(first) => 1,
            _ => length_of_word(text),
        };
        let (token, rest) = text.split_at(length);
        self.0 = rest;
        Some(token)
    }
}

fn length_of_word(text: &str) -> usize {
    let mut characters = text.char_indices();
    while let Some((position, character)) = characters.next() {
        if character == '\\' {
            characters.next();
        } else if is_space(character) || is_bracket(character) {
            return position;
        }
    }
    text.len()
}

fn is_space(character: char) -> bool {
    matches!(character, ' ' | '\n' | '\t')
}

fn is_bracket(character: char) -> bool {
    matches!(character, '(' | ')' | '{' | '}')
}

fn read_item<'t>(tokens: &mut Peekable<Tokens<'t>>, depth: usize) -> Option<Item<'t>> {
    if depth > MAX_DEPTH {
        return None;
    }
    match tokens.next()? {
        "{" => read_node(tokens, depth + 1).map(Item::Node),
        "(" => {
            let mut items = Vec::new();
            while tokens.next_if_eq(&")").is_none() {
                items.push(read_item(tokens, depth + 1)?);
            }
            Some(Item::List(items))
        }
        ")" | "}" => None,
        word => Some(Item::Word(word)),
    }
}

fn read_node<'t>(tokens: &mut Peekable<Tokens<'t>>, depth: usize) -> Option<Node<'t>> {
    let kind = tokens.next()?;
    let mut fields = Vec::new();
    while tokens.next_if_eq(&"}").is_none() {
        let name = tokens.next()?.strip_prefix(':')?;
        // The first item is taken whatever it is, since an alias may begin with a colon too.
        let mut items = vec![read_item(tokens, depth)?];
        while !tokens.peek()?.starts_with([':', '}']) {
            items.push(read_item(tokens, depth)?);
        }
        fields.push((name, items));
    }
    Some(Node {
        kind: kind.strip_suffix("EXPR").unwrap_or(kind),
        fields,
    })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::{Item, MAX_DEPTH};

    const TREE: &str = r"{OPEXPR :name :a\ \{b :opnos (o 96 97) :none <>
        :args ({VAR :varno 1} ({CONST :constvalue 2 [ 7 -1 ]}))}";

    #[test]
    fn fields_are_found_by_name_whatever_a_name_among_them_holds() {
        let tree = Item::parse(TREE).unwrap();
        let root = tree.as_node().unwrap();

        let kinds: Vec<_> = root.all().iter().map(|node| node.kind).collect();
        assert_eq!(kinds, ["OP", "VAR", "CONST"]);
        assert!(root.has("name", r":a\ \{b"));
        assert_eq!(root.items("opnos")[0].numbers(), [96, 97]);
        assert!(root.child("none").is_none());
        assert_eq!(root.children("args")[0].number("varno"), Some(1));
        assert_eq!(root.children("args")[1].items("constvalue").len(), 5);
    }

    #[test]
    fn a_tree_that_is_too_deep_is_not_read() {
        let nested = |depth| format!("{}{}", "(".repeat(depth), ")".repeat(depth));

        assert!(Item::parse(&nested(MAX_DEPTH)).is_some());
        assert!(Item::parse(&nested(100_000)).is_none());
    }

    proptest! {
        #![proptest_config(calb_testkit::seeded(500))]

        #[test]
        fn a_cut_tree_is_refused_and_no_text_panics(
            length in 0..TREE.len(),
            text in r"[(){}: a\\é]{0,20}",
        ) {
            prop_assert!(Item::parse(&TREE[..length]).is_none());
            drop(Item::parse(&text));
        }
    }
}
