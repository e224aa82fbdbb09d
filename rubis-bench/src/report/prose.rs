//! The text of a report: its paragraphs, and stored text in a form that is safe to show.

/// Sentences under a heading.
pub(super) struct Paragraph {
    pub(super) heading: String,
    pub(super) sentences: Vec<String>,
}

/// `text` with an escape in place of each character that a terminal would obey, or that turns the
/// direction of writing. Results may come from anyone, and names in them from any server.
pub(super) fn printable(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for character in text.chars() {
        let turns = matches!(character, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
        if character.is_control() || turns {
            shown.extend(character.escape_default());
        } else {
            shown.push(character);
        }
    }
    shown
}
