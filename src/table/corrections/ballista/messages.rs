//! Gives the errors of a cluster's jobs as sentences. Ballista sends them in Rust's `Debug` form.

/// What an error in `Debug` form says, if a message ends with one: its strings, or else the name of its kind.
pub(crate) fn cause(message: &str) -> Option<String> {
    let is_a_kind =
        |word: &&str| word.starts_with(char::is_uppercase) && word.chars().all(char::is_alphanumeric);
    let (before, debug) = message.split_once('(').filter(|(_, debug)| debug.trim_end().ends_with(')'))?;
    before.rsplit(' ').next().filter(is_a_kind)?;
    let mut strings = Vec::new();
    let mut rest = debug;
    while let Some((_, quoted)) = rest.split_once('"') {
        let string;
        (string, rest) = unescaped(quoted)?;
        strings.push(cause(&string).filter(|_| holds_an_error(&string)).unwrap_or(string));
    }
    if !strings.is_empty() {
        return Some(strings.join(": "));
    }
    let kind = debug.split(|c: char| !c.is_alphanumeric()).rfind(is_a_kind)?;
    let words =
        kind.chars().flat_map(|c| c.is_uppercase().then_some(' ').into_iter().chain(c.to_lowercase()));
    Some(String::from_iter(words.skip(1)))
}

/// Whether a string within an error ends in another error, and not in a type such as `Dictionary(Int32, Utf8)`.
fn holds_an_error(string: &str) -> bool {
    const KINDS: [&str; 8] =
        ["Error", "Context", "Execution", "External", "General", "Internal", "Plan", "Shared"];
    string.split_once('(').is_some_and(|(before, _)| KINDS.iter().any(|kind| before.ends_with(kind)))
}

/// The string that ends at the next quote that is not escaped, and what follows that.
fn unescaped(quoted: &str) -> Option<(String, &str)> {
    let mut string = String::new();
    let mut characters = quoted.chars();
    loop {
        string.push(match characters.next()? {
            '"' => return Some((string, characters.as_str())),
            '\\' => match characters.next()? {
                'n' => '\n',
                'r' => '\r',
                't' => '\t',
                '0' => '\0',
                'u' => {
                    let digits = String::from_iter(characters.by_ref().skip(1).take_while(|&c| c != '}'));
                    char::from_u32(u32::from_str_radix(&digits, 16).ok()?)?
                }
                other => other,
            },
            other => other,
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ballista_sends_errors_in_debug_form() {
        let error =
            ballista_core::error::BallistaError::from(datafusion::common::exec_datafusion_err!("no \"x\""));
        let sent = ballista_core::serde::protobuf::FailedTask::from(error).error;
        assert!(sent.contains(r#"Execution("no \"x\"")"#), "{sent}");
        assert_eq!(cause(&sent).unwrap(), "no \"x\"");
    }

    #[test]
    fn a_cause_is_what_its_strings_say() {
        let text = "column \"a\\b\":\n\u{1b} is (not) 1";
        let failed = |debug: String| cause(&format!("Job 1 failed: Task failed: DataFusionError({debug})\n"));
        assert_eq!(
            failed(format!("Error {{ kind: Corrupt, message: {text:?}, io_kind: None }}")).unwrap(),
            text
        );
        assert_eq!(
            failed(format!("Plan({:?})", format!("Context(\"x\", Plan({text:?}))"))).unwrap(),
            format!("x: {text}")
        );
        assert_eq!(failed("Shared(ArrowError(DivideByZero))".into()).unwrap(), "divide by zero");
        let typed = "no such key: Dictionary(Int32, Utf8)";
        assert_eq!(failed(format!("NotImplemented({typed:?})")).unwrap(), typed);
        assert_eq!(cause("Job 1 failed: no function abs(text)"), None);
    }
}
