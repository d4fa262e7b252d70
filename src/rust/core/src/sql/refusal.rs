//! What a database's errors mean. RMariaDB ends their words with a code, and the other drivers give none.

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Cause {
    /// Another writer was in the way.
    Busy,
    /// The server ended the statement, as it does after its `statement_timeout`.
    GivenUp,
    Duplicate,
    Denied,
    /// A file that we may not write.
    Protected,
    /// A replica, or a full disk.
    TakesNoWrites,
    TooLarge,
    /// A file that holds something else.
    NoDatabase,
    /// Other parts of the file may still be whole.
    DamagedFile,
    Unknown,
}

impl Cause {
    /// Whether it may mean that the table is absent, is not ours, or is not ours to use.
    pub fn may_be_about_table(self) -> bool {
        !matches!(self, Self::Busy | Self::GivenUp | Self::NoDatabase | Self::DamagedFile)
    }
}

/// Those of MariaDB and MySQL, which are the same in every language.
const CODES: [(Cause, &[u16]); 7] = [
    // No such table, the table exists, no such column.
    (Cause::Unknown, &[1146, 1050, 1054]),
    // For the database, the login, the table, a column, and a privilege.
    (Cause::Denied, &[1044, 1045, 1142, 1143, 1227]),
    // A changed row, a lock's timeout, a deadlock, a changed table, a statement to prepare again, a conflict in a group.
    (Cause::Busy, &[1020, 1205, 1213, 1412, 1615, 3101]),
    // Killed, or over the time limit of MariaDB or of MySQL.
    (Cause::GivenUp, &[1317, 1969, 3024]),
    (Cause::Duplicate, &[1022, 1062, 1586]),
    // A full disk or table, and a table, server, transaction or mode that only reads.
    (Cause::TakesNoWrites, &[1021, 1114, 1036, 1290, 1792, 1836]),
    // Over `max_allowed_packet`: a statement, a result, and in the client.
    (Cause::TooLarge, &[1153, 1301, 2020]),
];

/// For an error with no code that we know. The first that fits counts. Those that may quote a table's name come first, since that could fit any.
const PHRASES: [(Cause, &[&str]); 10] = [
    (Cause::Unknown, &["no such table", "does not exist", "doesn't exist", "already exists"]),
    (
        Cause::Denied,
        &[
            "permission denied",
            "command denied",
            "access denied",
            "row-level security",
            "authentication failed",
            "no password supplied",
        ],
    ),
    (
        Cause::Busy,
        &[
            "is locked",
            "deadlock",
            "could not serialize",
            "lock wait timeout",
            "lock timeout",
            "schema has changed",
            "definition has changed",
            "changed since last read",
        ],
    ),
    (Cause::GivenUp, &["canceling statement", "execution was interrupted", "disk i/o error"]),
    (Cause::Duplicate, &["duplicate entry", "duplicate key", "unique constraint failed"]),
    (Cause::Protected, &["readonly database"]),
    (Cause::TakesNoWrites, &["read-only", "read only", "is full", "no space left"]),
    (Cause::TooLarge, &["too big", "max_allowed_packet", "invalid memory alloc"]),
    (Cause::NoDatabase, &["is not a database"]),
    (Cause::DamagedFile, &["disk image is malformed", "malformed database schema"]),
];

/// A login that will not work by itself later. Any other failure to connect is an outage.
const REFUSED_LOGINS: [&str; 7] = [
    "pg_hba.conf",
    "does not exist",
    "unknown database",
    "no such database",
    "no such user",
    "not permitted to log in",
    "not allowed to connect",
];

fn cause_by_code(words: &str) -> Option<Cause> {
    let code = words.trim_end().strip_suffix(']')?.rsplit_once(" [")?.1.parse().ok()?;
    CODES.iter().find(|(_, codes)| codes.contains(&code)).map(|&(cause, _)| cause)
}

pub fn cause_of(words: &str) -> Cause {
    cause_by_code(words).unwrap_or_else(|| cause_by_phrase(words))
}

fn cause_by_phrase(words: &str) -> Cause {
    let words = first_lines(words).to_lowercase();
    let known = PHRASES.iter().find(|(_, phrases)| phrases.iter().any(|phrase| words.contains(phrase)));
    known.map_or(Cause::Unknown, |&(cause, _)| cause)
}

pub fn is_refused_login(words: &str) -> bool {
    let lower = words.to_lowercase();
    cause_of(words) == Cause::Denied || REFUSED_LOGINS.iter().any(|phrase| lower.contains(phrase))
}

/// PostgreSQL goes on to quote the statement or the row, which may hold a value.
fn first_lines(words: &str) -> &str {
    ["\nLINE ", "\nDETAIL:", "\nCONTEXT:"]
        .iter()
        .fold(words, |words, mark| words.split(mark).next().unwrap_or(words))
}

/// One line of bounded length, with a full stop.
pub fn tidy(words: &str) -> String {
    let line = first_lines(words).split_whitespace().collect::<Vec<_>>().join(" ");
    let line: String = line.chars().take(400).collect();
    if line.ends_with(['.', '?']) { line } else { line + "." }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_words_of_each_database_are_known() {
        let causes = [
            ("database is locked", Cause::Busy),
            ("ERROR:  deadlock detected\nDETAIL:  Process 1 waits", Cause::Busy),
            ("Deadlock found when trying to get lock; try restarting transaction [1213]", Cause::Busy),
            ("ERROR:  canceling statement due to lock timeout", Cause::Busy),
            ("ERROR:  canceling statement due to conflict with recovery", Cause::GivenUp),
            ("Query execution was interrupted (max_statement_time exceeded) [1969]", Cause::GivenUp),
            ("database disk image is malformed", Cause::DamagedFile),
            ("Duplicate entry 'a' for key 'PRIMARY' [1062]", Cause::Duplicate),
            ("INSERT command denied to user 'reader'@'localhost' for table `t`", Cause::Denied),
            ("attempt to write a readonly database", Cause::Protected),
            ("ERROR:  cannot execute INSERT in a read-only transaction", Cause::TakesNoWrites),
            ("ERROR:  relation \"t\" does not exist\nLINE 1: ... IN ('deadlock')", Cause::Unknown),
        ];
        for (words, cause) in causes {
            assert_eq!(cause_of(words), cause, "{words}");
        }
    }

    #[test]
    fn a_code_counts_for_more_than_words() {
        let causes = [
            ("Doppelter Eintrag 'a' für Schlüssel 'PRIMARY' [1062]", Cause::Duplicate),
            ("Duplicate entry 'deadlock' for key 'PRIMARY' [1062]", Cause::Duplicate),
            ("Tabelle 'test.is full' existiert nicht [1146]", Cause::Unknown),
            ("Got error 28 \"No space left on device\" from storage engine [1030]", Cause::TakesNoWrites),
        ];
        for (words, cause) in causes {
            assert_eq!(cause_of(words), cause, "{words}");
        }
    }

    #[test]
    fn a_server_that_is_starting_or_crowded_has_not_refused_the_login() {
        assert!(is_refused_login("FATAL:  password authentication failed for user \"app\""));
        assert!(!is_refused_login("FATAL:  the database system is starting up"));
        assert!(!is_refused_login("FATAL:  sorry, too many clients already"));
    }

    #[test]
    fn a_message_quotes_no_statement() {
        assert_eq!(tidy("ERROR:  syntax error\nLINE 1: X'1f8b'"), "ERROR: syntax error.");
    }
}
