//! The interactive SQL prompt.

use anyhow::Result;
use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::tokenizer::{Token, Tokenizer};
use rustyline::DefaultEditor;
use rustyline::error::ReadlineError;

use crate::terminal::{report, say};

const HISTORY_FILE: &str = ".walkstore_history";

/// Reads statements until the input ends, and gives each complete run of them to `run`.
pub(crate) fn prompt(run: impl Fn(&str) -> Result<()>) -> Result<()> {
    let mut editor = DefaultEditor::new()?;
    let history = std::env::home_dir().map(|home| home.join(HISTORY_FILE));
    // History is a convenience, and the prompt works without a home that can hold it.
    history.iter().for_each(|path| _ = editor.load_history(path));
    say("End each statement with a semicolon. Ctrl-D or \\q leaves.");
    let mut script = String::new();
    loop {
        match editor.readline(if script.is_empty() { "walkstore> " } else { "       ...> " }) {
            Ok(line)
                if script.is_empty()
                    && matches!(line.trim().trim_end_matches(';'), "\\q" | "quit" | "exit") =>
            {
                return Ok(());
            }
            Ok(line) if script.is_empty() && line.trim().is_empty() => {}
            Ok(line) => script += &(line + "\n"),
            Err(ReadlineError::Interrupted) => script.clear(),
            Err(ReadlineError::Eof) => return Ok(()),
            Err(error) => return Err(error.into()),
        }
        if is_complete(&script) {
            editor.add_history_entry(script.trim_end())?;
            history.iter().for_each(|path| _ = editor.append_history(path));
            run(&std::mem::take(&mut script)).unwrap_or_else(|error| report(&error));
        }
    }
}

/// Whether a script ends with a semicolon that is not within a string or a comment.
fn is_complete(script: &str) -> bool {
    let tokens = Tokenizer::new(&GenericDialect, script).tokenize().unwrap_or_default();
    tokens.iter().rfind(|token| !matches!(token, Token::Whitespace(_))) == Some(&Token::SemiColon)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_statement_ends_only_at_a_bare_semicolon() {
        assert!(is_complete("SELECT 1; -- done\n"));
        assert!(!is_complete("SELECT ';\n") && !is_complete("SELECT 1 -- not yet;\n") && !is_complete(""));
    }
}
