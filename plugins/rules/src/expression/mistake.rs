//! What is wrong with an expression, and where.

/// A reason to refuse an expression.
#[derive(Debug)]
pub struct Mistake {
    /// How many bytes of the source come before the mistake.
    pub offset: usize,
    /// What is wrong, and what to write in its place.
    pub message: String,
}

impl Mistake {
    /// A mistake that is `offset` bytes into the source.
    pub fn new(offset: usize, message: impl Into<String>) -> Self {
        Self { offset, message: message.into() }
    }

    /// The message, after its place in `source`. The console reads the place from this form.
    pub fn placed_in(&self, source: &str) -> String {
        let before = source.get(..self.offset).unwrap_or(source);
        let column = before.chars().rev().take_while(|character| *character != '\n').count() + 1;
        match before.matches('\n').count() {
            0 => format!("column {column}: {}", self.message),
            earlier => format!("line {}, column {column}: {}", earlier + 1, self.message),
        }
    }
}

/// Suggests the nearest of the `known` names, in the words that a misspelt key gets.
pub fn suggestion<'a>(given: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    scef_lenient::suggestion(given, &known.into_iter().collect::<Vec<_>>())
}
