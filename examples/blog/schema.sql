CREATE TABLE users (
    id bigserial PRIMARY KEY,
    name text NOT NULL UNIQUE,
    bio text NOT NULL DEFAULT '',
    token text NOT NULL UNIQUE
);

CREATE TABLE follows (
    follower_id bigint REFERENCES users,
    author_id bigint REFERENCES users,
    PRIMARY KEY (follower_id, author_id)
);
CREATE INDEX ON follows (author_id);

CREATE TABLE posts (
    id bigserial PRIMARY KEY,
    author_id bigint NOT NULL REFERENCES users,
    slug text NOT NULL UNIQUE,
    title text NOT NULL,
    body text NOT NULL,
    published_at timestamptz NOT NULL DEFAULT now()
);
CREATE INDEX ON posts (author_id);
CREATE INDEX ON posts (published_at);

CREATE TABLE post_tags (
    post_id bigint REFERENCES posts,
    tag text,
    PRIMARY KEY (post_id, tag)
);
CREATE INDEX ON post_tags (tag);

CREATE TABLE likes (
    post_id bigint REFERENCES posts,
    user_id bigint REFERENCES users,
    PRIMARY KEY (post_id, user_id)
);
CREATE INDEX ON likes (user_id);

CREATE TABLE comments (
    id bigserial PRIMARY KEY,
    post_id bigint NOT NULL REFERENCES posts,
    author_id bigint NOT NULL REFERENCES users,
    body text NOT NULL
);
CREATE INDEX ON comments (post_id);
