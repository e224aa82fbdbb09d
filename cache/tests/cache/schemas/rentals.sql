-- A shop that rents out films. It has the kinds of table and column that the Pagila sample database
-- has: an enum, a domain, arrays, padded text, two tables with a key of two columns, and payments in
-- partitions whose key includes the time.

CREATE TYPE rating AS ENUM ('G', 'PG-13');
CREATE DOMAIN year AS int CHECK (VALUE > 1900);

CREATE TABLE country (country_id serial PRIMARY KEY, name text NOT NULL);
CREATE TABLE city (city_id serial PRIMARY KEY, country_id int NOT NULL REFERENCES country);
CREATE TABLE address (
    address_id serial PRIMARY KEY, city_id int NOT NULL REFERENCES city, second_line varchar(50));
CREATE TABLE store (store_id serial PRIMARY KEY, address_id int NOT NULL REFERENCES address);
CREATE TABLE staff (staff_id serial PRIMARY KEY, active boolean NOT NULL, picture bytea);
CREATE TABLE customer (customer_id serial PRIMARY KEY, since date NOT NULL, settings jsonb NOT NULL);
CREATE TABLE language (language_id serial PRIMARY KEY, name char(20) NOT NULL);
CREATE TABLE category (category_id serial PRIMARY KEY, name text NOT NULL);
CREATE TABLE actor (actor_id serial PRIMARY KEY, changed timestamptz NOT NULL DEFAULT now());
CREATE TABLE film (
    film_id serial PRIMARY KEY,
    released year,
    rate numeric(4, 2) NOT NULL,
    past_rates numeric[] NOT NULL,
    rating rating,
    features text[],
    words tsvector);
CREATE TABLE film_actor (
    actor_id int REFERENCES actor, film_id int REFERENCES film, PRIMARY KEY (actor_id, film_id));
CREATE TABLE film_category (
    film_id int REFERENCES film, category_id int REFERENCES category,
    PRIMARY KEY (film_id, category_id));
CREATE TABLE inventory (inventory_id serial PRIMARY KEY, film_id int NOT NULL REFERENCES film);
CREATE TABLE rental (rental_id serial PRIMARY KEY, period tstzrange NOT NULL);
CREATE TABLE payment (
    payment_id serial, paid_at timestamptz, amount numeric(5, 2) NOT NULL,
    PRIMARY KEY (paid_at, payment_id)) PARTITION BY RANGE (paid_at);
CREATE TABLE payment_early PARTITION OF payment FOR VALUES FROM (MINVALUE) TO ('2000-01-01');
CREATE TABLE payment_late PARTITION OF payment DEFAULT;

INSERT INTO country (name) VALUES ('Iceland');
INSERT INTO city (country_id) VALUES (1);
INSERT INTO address (city_id) VALUES (1);
INSERT INTO store (address_id) VALUES (1);
INSERT INTO staff (active, picture) VALUES (true, '\x00ff');
INSERT INTO customer (since, settings) VALUES ('2026-01-01', '{"mail": [true]}');
INSERT INTO language (name) VALUES ('Icelandic');
INSERT INTO category (name) VALUES ('Drama');
INSERT INTO actor DEFAULT VALUES;
INSERT INTO film (released, rate, past_rates, rating, features)
    VALUES (2006, 0.99, '{1.99, 2.99}', 'PG-13', '{Trailers}');
INSERT INTO film_actor VALUES (1, 1);
INSERT INTO film_category VALUES (1, 1);
INSERT INTO inventory (film_id) VALUES (1);
INSERT INTO rental (period) VALUES ('[2026-01-01,)');
INSERT INTO payment (paid_at, amount) VALUES ('epoch', 0.99);
