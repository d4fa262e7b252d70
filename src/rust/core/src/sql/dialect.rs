//! All that differs between the databases. `{}` stands for a column or a value.

pub struct Dialect {
    pub name: &'static str,
    /// Around a name, and doubled inside it.
    pub quote: &'static str,
    /// It must compare byte by byte.
    pub key_type: &'static str,
    pub blob_type: &'static str,
    /// Declares an index inside `CREATE TABLE`.
    pub index: &'static str,
    pub table_options: &'static str,
    /// For a new connection. It gives rows if it is a `PRAGMA`.
    pub greeting: Option<&'static str>,
    /// From the table's name to that of its schema, both in hexadecimal digits.
    pub schema_query: Option<&'static str>,
    /// Seconds since 1970. `None` where the database runs in our process.
    pub now: Option<&'static str>,
    /// Each mention of `now` takes long to plan, so a batch does not mention it in each row.
    pub has_slow_clock: bool,
    pub hex_literal: &'static str,
    /// The number in the byte of the column `head` at this place, counted from 1. `{bytes}` is 1 to 255 in hexadecimal.
    pub byte_of_head: &'static str,
    /// Where some bytes first occur in it, or 0.
    pub place_in_head: &'static str,
    pub parameter: &'static str,
    /// Makes sure of bytes, or else gives base64.
    pub selected_blob: &'static str,
    pub selects_base64: bool,
    pub on_conflict_update: &'static str,
    pub offered_column: &'static str,
    /// Without one, a conflict is an error that we know.
    pub on_conflict_skip: &'static str,
    /// The order in which it locks rows depends on its plan, so writers must ask for one.
    pub needs_lock_order: bool,
    /// The most bytes of a value, and a setting that may lower that.
    pub largest: usize,
    pub packet_setting: Option<&'static str>,
}

static DIALECTS: [Dialect; 3] = [
    Dialect {
        name: "SQLite",
        quote: "\"",
        key_type: "TEXT",
        blob_type: "BLOB",
        index: "UNIQUE",
        table_options: "",
        // A writer that does not wait here can be starved by readers.
        greeting: Some("PRAGMA busy_timeout = 250"),
        schema_query: None,
        now: None,
        has_slow_clock: false,
        hex_literal: "X'{}'",
        byte_of_head: "instr(X'{bytes}', substr(head, {}, 1))",
        place_in_head: "instr(head, {})",
        parameter: "?",
        selected_blob: "CAST({} AS BLOB)",
        selects_base64: false,
        on_conflict_update: "ON CONFLICT (cache_key) DO UPDATE SET",
        offered_column: "excluded.{}",
        on_conflict_skip: "ON CONFLICT DO NOTHING",
        needs_lock_order: false,
        largest: 900_000_000,
        packet_setting: None,
    },
    Dialect {
        name: "PostgreSQL",
        quote: "\"",
        key_type: "TEXT COLLATE \"C\"",
        blob_type: "BYTEA",
        index: "UNIQUE",
        table_options: "",
        greeting: None,
        schema_query: Some(
            "SELECT encode(convert_to(nspname, 'UTF8'), 'hex') AS name FROM pg_namespace WHERE oid = \
             (SELECT relnamespace FROM pg_class WHERE oid = convert_from(decode('{}', 'hex'), 'UTF8')::regclass)",
        ),
        now: Some("date_part('epoch', now())"),
        has_slow_clock: true,
        hex_literal: "decode('{}', 'hex')",
        byte_of_head: "CASE WHEN length(head) >= {} THEN get_byte(head, {} - 1) END",
        place_in_head: "position({} IN head)",
        parameter: "$1",
        selected_blob: "encode({}, 'base64')",
        selects_base64: true,
        on_conflict_update: "ON CONFLICT (cache_key) DO UPDATE SET",
        offered_column: "excluded.{}",
        on_conflict_skip: "ON CONFLICT DO NOTHING",
        needs_lock_order: true,
        largest: 700_000_000,
        packet_setting: None,
    },
    Dialect {
        name: "MariaDB",
        quote: "`",
        key_type: "VARCHAR(255) CHARACTER SET ascii COLLATE ascii_bin",
        blob_type: "LONGBLOB",
        index: "KEY",
        table_options: " ENGINE = InnoDB",
        greeting: Some("SET autocommit = 1"),
        schema_query: Some("SELECT HEX(DATABASE()) AS name"),
        now: Some("@@timestamp"),
        has_slow_clock: false,
        hex_literal: "X'{}'",
        byte_of_head: "ASCII(SUBSTR(head, {}, 1))",
        place_in_head: "INSTR(head, {})",
        parameter: "?",
        selected_blob: "{}",
        selects_base64: false,
        on_conflict_update: "ON DUPLICATE KEY UPDATE",
        offered_column: "VALUES({})",
        on_conflict_skip: "",
        needs_lock_order: false,
        largest: 1_000_000_000,
        packet_setting: Some("@@max_allowed_packet"),
    },
];

impl Dialect {
    pub fn named(name: &str) -> Option<&'static Self> {
        DIALECTS.iter().find(|dialect| dialect.name == name)
    }
}

pub fn fill(template: &str, part: &str) -> String {
    template.replace("{}", part)
}
