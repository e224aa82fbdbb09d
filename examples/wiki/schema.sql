-- Servers may start at the same moment.
SELECT pg_advisory_xact_lock(hashtext('wiki schema'));

CREATE TABLE IF NOT EXISTS pages (slug text PRIMARY KEY, topic text NOT NULL, body text NOT NULL);
CREATE INDEX IF NOT EXISTS pages_by_topic ON pages (topic, slug);

CREATE TABLE IF NOT EXISTS revisions (
    id uuid PRIMARY KEY,
    number bigint GENERATED ALWAYS AS IDENTITY,
    page text NOT NULL REFERENCES pages,
    body text NOT NULL
);
CREATE INDEX IF NOT EXISTS revisions_by_page ON revisions (page);
