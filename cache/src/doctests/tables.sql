-- The data of the examples in the documentation. The crate's page describes it.

CREATE TABLE books (
    id int PRIMARY KEY,
    isbn text NOT NULL UNIQUE,
    author text NOT NULL,
    title text NOT NULL
);
INSERT INTO books VALUES
    (1, '0-01', 'Austen', 'Emma'),
    (2, '0-02', 'Austen', 'Persuasion'),
    (3, '0-03', 'Eliot', 'Middlemarch');

CREATE TABLE loans (id int PRIMARY KEY, book int NOT NULL, days int NOT NULL);
INSERT INTO loans VALUES (1, 1, 7), (2, 1, 14), (3, 3, 21);
CREATE INDEX ON books (author);
