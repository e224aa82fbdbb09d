SET statement_timeout = 0;
SET lock_timeout = 0;
SET idle_in_transaction_session_timeout = 0;
SET client_encoding = 'UTF8';
SET standard_conforming_strings = on;
SELECT pg_catalog.set_config('search_path', '', false);
SET check_function_bodies = false;
SET xmloption = content;
SET client_min_messages = warning;
SET row_security = off;

CREATE FUNCTION public.calb_0e369e6b7264() RETURNS trigger
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$ BEGIN
        IF TG_OP = 'INSERT' THEN INSERT INTO public.calb_changes (tag) VALUES ('0e369e6b7264:' || coalesce(NEW."buyer_id"::text, ''));
        ELSIF TG_OP = 'DELETE' THEN INSERT INTO public.calb_changes (tag) VALUES ('0e369e6b7264:' || coalesce(OLD."buyer_id"::text, ''));
        ELSIF TG_OP = 'TRUNCATE' THEN INSERT INTO public.calb_changes (tag) VALUES ('0e369e6b7264');
        ELSIF OLD."buyer_id"::text IS DISTINCT FROM NEW."buyer_id"::text THEN INSERT INTO public.calb_changes (tag) VALUES ('0e369e6b7264:' || coalesce(OLD."buyer_id"::text, '')); INSERT INTO public.calb_changes (tag) VALUES ('0e369e6b7264:' || coalesce(NEW."buyer_id"::text, ''));
        ELSIF true THEN INSERT INTO public.calb_changes (tag) VALUES ('0e369e6b7264:' || coalesce(NEW."buyer_id"::text, ''));
        END IF;
        RETURN NULL;
      END $$;

CREATE FUNCTION public.calb_0e952733bde1() RETURNS trigger
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$ BEGIN
        IF TG_OP = 'INSERT' THEN INSERT INTO public.calb_changes (tag) VALUES ('0e952733bde1:' || coalesce(NEW."id"::text, ''));
        ELSIF TG_OP = 'DELETE' THEN INSERT INTO public.calb_changes (tag) VALUES ('0e952733bde1:' || coalesce(OLD."id"::text, ''));
        ELSIF TG_OP = 'TRUNCATE' THEN INSERT INTO public.calb_changes (tag) VALUES ('0e952733bde1');
        ELSIF OLD."id"::text IS DISTINCT FROM NEW."id"::text THEN INSERT INTO public.calb_changes (tag) VALUES ('0e952733bde1:' || coalesce(OLD."id"::text, '')); INSERT INTO public.calb_changes (tag) VALUES ('0e952733bde1:' || coalesce(NEW."id"::text, ''));
        ELSIF true THEN INSERT INTO public.calb_changes (tag) VALUES ('0e952733bde1:' || coalesce(NEW."id"::text, ''));
        END IF;
        RETURN NULL;
      END $$;

CREATE FUNCTION public.calb_11b1bf1b6bcd() RETURNS trigger
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$ BEGIN
        IF TG_OP = 'INSERT' THEN INSERT INTO public.calb_changes (tag) VALUES ('11b1bf1b6bcd:' || coalesce(NEW."id"::text, ''));
        ELSIF TG_OP = 'DELETE' THEN INSERT INTO public.calb_changes (tag) VALUES ('11b1bf1b6bcd:' || coalesce(OLD."id"::text, ''));
        ELSIF TG_OP = 'TRUNCATE' THEN INSERT INTO public.calb_changes (tag) VALUES ('11b1bf1b6bcd');
        ELSIF OLD."id"::text IS DISTINCT FROM NEW."id"::text THEN INSERT INTO public.calb_changes (tag) VALUES ('11b1bf1b6bcd:' || coalesce(OLD."id"::text, '')); INSERT INTO public.calb_changes (tag) VALUES ('11b1bf1b6bcd:' || coalesce(NEW."id"::text, ''));
        ELSIF true THEN INSERT INTO public.calb_changes (tag) VALUES ('11b1bf1b6bcd:' || coalesce(NEW."id"::text, ''));
        END IF;
        RETURN NULL;
      END $$;

CREATE FUNCTION public.calb_29df17cde0f4() RETURNS trigger
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$ BEGIN
        IF TG_OP = 'INSERT' THEN INSERT INTO public.calb_changes (tag) VALUES ('29df17cde0f4:' || coalesce(NEW."id"::text, ''));
        ELSIF TG_OP = 'DELETE' THEN INSERT INTO public.calb_changes (tag) VALUES ('29df17cde0f4:' || coalesce(OLD."id"::text, ''));
        ELSIF TG_OP = 'TRUNCATE' THEN INSERT INTO public.calb_changes (tag) VALUES ('29df17cde0f4');
        ELSIF OLD."id"::text IS DISTINCT FROM NEW."id"::text THEN INSERT INTO public.calb_changes (tag) VALUES ('29df17cde0f4:' || coalesce(OLD."id"::text, '')); INSERT INTO public.calb_changes (tag) VALUES ('29df17cde0f4:' || coalesce(NEW."id"::text, ''));
        ELSIF true THEN INSERT INTO public.calb_changes (tag) VALUES ('29df17cde0f4:' || coalesce(NEW."id"::text, ''));
        END IF;
        RETURN NULL;
      END $$;

CREATE FUNCTION public.calb_49973ce00dfb() RETURNS trigger
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$ BEGIN
        IF TG_OP = 'INSERT' THEN INSERT INTO public.calb_changes (tag) VALUES ('49973ce00dfb:');
        ELSIF TG_OP = 'DELETE' THEN INSERT INTO public.calb_changes (tag) VALUES ('49973ce00dfb:');
        ELSIF TG_OP = 'TRUNCATE' THEN INSERT INTO public.calb_changes (tag) VALUES ('49973ce00dfb');
        ELSIF false THEN INSERT INTO public.calb_changes (tag) VALUES ('49973ce00dfb:'); INSERT INTO public.calb_changes (tag) VALUES ('49973ce00dfb:');
        ELSIF true THEN INSERT INTO public.calb_changes (tag) VALUES ('49973ce00dfb:');
        END IF;
        RETURN NULL;
      END $$;

CREATE FUNCTION public.calb_4c404e1f4a3c() RETURNS trigger
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$ BEGIN
        IF TG_OP = 'INSERT' THEN INSERT INTO public.calb_changes (tag) VALUES ('4c404e1f4a3c:' || coalesce(NEW."item_id"::text, ''));
        ELSIF TG_OP = 'DELETE' THEN INSERT INTO public.calb_changes (tag) VALUES ('4c404e1f4a3c:' || coalesce(OLD."item_id"::text, ''));
        ELSIF TG_OP = 'TRUNCATE' THEN INSERT INTO public.calb_changes (tag) VALUES ('4c404e1f4a3c');
        ELSIF OLD."item_id"::text IS DISTINCT FROM NEW."item_id"::text THEN INSERT INTO public.calb_changes (tag) VALUES ('4c404e1f4a3c:' || coalesce(OLD."item_id"::text, '')); INSERT INTO public.calb_changes (tag) VALUES ('4c404e1f4a3c:' || coalesce(NEW."item_id"::text, ''));
        ELSIF true THEN INSERT INTO public.calb_changes (tag) VALUES ('4c404e1f4a3c:' || coalesce(NEW."item_id"::text, ''));
        END IF;
        RETURN NULL;
      END $$;

CREATE FUNCTION public.calb_5f30ddb3230c() RETURNS trigger
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$ BEGIN
        IF TG_OP = 'INSERT' THEN INSERT INTO public.calb_changes (tag) VALUES ('5f30ddb3230c:' || coalesce(NEW."seller"::text, ''));
        ELSIF TG_OP = 'DELETE' THEN INSERT INTO public.calb_changes (tag) VALUES ('5f30ddb3230c:' || coalesce(OLD."seller"::text, ''));
        ELSIF TG_OP = 'TRUNCATE' THEN INSERT INTO public.calb_changes (tag) VALUES ('5f30ddb3230c');
        ELSIF OLD."seller"::text IS DISTINCT FROM NEW."seller"::text THEN INSERT INTO public.calb_changes (tag) VALUES ('5f30ddb3230c:' || coalesce(OLD."seller"::text, '')); INSERT INTO public.calb_changes (tag) VALUES ('5f30ddb3230c:' || coalesce(NEW."seller"::text, ''));
        ELSIF OLD."id"::text IS DISTINCT FROM NEW."id"::text THEN INSERT INTO public.calb_changes (tag) VALUES ('5f30ddb3230c:' || coalesce(NEW."seller"::text, ''));
        END IF;
        RETURN NULL;
      END $$;

CREATE FUNCTION public.calb_6aceff9bcb18() RETURNS trigger
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$ BEGIN
        IF TG_OP = 'INSERT' THEN INSERT INTO public.calb_changes (tag) VALUES ('6aceff9bcb18:' || coalesce(NEW."seller"::text, ''));
        ELSIF TG_OP = 'DELETE' THEN INSERT INTO public.calb_changes (tag) VALUES ('6aceff9bcb18:' || coalesce(OLD."seller"::text, ''));
        ELSIF TG_OP = 'TRUNCATE' THEN INSERT INTO public.calb_changes (tag) VALUES ('6aceff9bcb18');
        ELSIF OLD."seller"::text IS DISTINCT FROM NEW."seller"::text THEN INSERT INTO public.calb_changes (tag) VALUES ('6aceff9bcb18:' || coalesce(OLD."seller"::text, '')); INSERT INTO public.calb_changes (tag) VALUES ('6aceff9bcb18:' || coalesce(NEW."seller"::text, ''));
        ELSIF OLD."id"::text IS DISTINCT FROM NEW."id"::text THEN INSERT INTO public.calb_changes (tag) VALUES ('6aceff9bcb18:' || coalesce(NEW."seller"::text, ''));
        END IF;
        RETURN NULL;
      END $$;

CREATE FUNCTION public.calb_795ad666814b() RETURNS trigger
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$ BEGIN
        IF TG_OP = 'INSERT' THEN INSERT INTO public.calb_changes (tag) VALUES ('795ad666814b:' || coalesce(NEW."id"::text, ''));
        ELSIF TG_OP = 'DELETE' THEN INSERT INTO public.calb_changes (tag) VALUES ('795ad666814b:' || coalesce(OLD."id"::text, ''));
        ELSIF TG_OP = 'TRUNCATE' THEN INSERT INTO public.calb_changes (tag) VALUES ('795ad666814b');
        ELSIF OLD."id"::text IS DISTINCT FROM NEW."id"::text THEN INSERT INTO public.calb_changes (tag) VALUES ('795ad666814b:' || coalesce(OLD."id"::text, '')); INSERT INTO public.calb_changes (tag) VALUES ('795ad666814b:' || coalesce(NEW."id"::text, ''));
        ELSIF true THEN INSERT INTO public.calb_changes (tag) VALUES ('795ad666814b:' || coalesce(NEW."id"::text, ''));
        END IF;
        RETURN NULL;
      END $$;

CREATE FUNCTION public.calb_79dc10c7c56d() RETURNS trigger
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$ BEGIN
        IF TG_OP = 'INSERT' THEN INSERT INTO public.calb_changes (tag) VALUES ('79dc10c7c56d:' || coalesce(NEW."to_user_id"::text, ''));
        ELSIF TG_OP = 'DELETE' THEN INSERT INTO public.calb_changes (tag) VALUES ('79dc10c7c56d:' || coalesce(OLD."to_user_id"::text, ''));
        ELSIF TG_OP = 'TRUNCATE' THEN INSERT INTO public.calb_changes (tag) VALUES ('79dc10c7c56d');
        ELSIF OLD."to_user_id"::text IS DISTINCT FROM NEW."to_user_id"::text THEN INSERT INTO public.calb_changes (tag) VALUES ('79dc10c7c56d:' || coalesce(OLD."to_user_id"::text, '')); INSERT INTO public.calb_changes (tag) VALUES ('79dc10c7c56d:' || coalesce(NEW."to_user_id"::text, ''));
        ELSIF OLD."id"::text IS DISTINCT FROM NEW."id"::text THEN INSERT INTO public.calb_changes (tag) VALUES ('79dc10c7c56d:' || coalesce(NEW."to_user_id"::text, ''));
        END IF;
        RETURN NULL;
      END $$;

CREATE FUNCTION public.calb_84951397ae0a() RETURNS trigger
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$ BEGIN
        IF TG_OP = 'INSERT' THEN INSERT INTO public.calb_changes (tag) VALUES ('84951397ae0a:' || coalesce(NEW."user_id"::text, ''));
        ELSIF TG_OP = 'DELETE' THEN INSERT INTO public.calb_changes (tag) VALUES ('84951397ae0a:' || coalesce(OLD."user_id"::text, ''));
        ELSIF TG_OP = 'TRUNCATE' THEN INSERT INTO public.calb_changes (tag) VALUES ('84951397ae0a');
        ELSIF OLD."user_id"::text IS DISTINCT FROM NEW."user_id"::text THEN INSERT INTO public.calb_changes (tag) VALUES ('84951397ae0a:' || coalesce(OLD."user_id"::text, '')); INSERT INTO public.calb_changes (tag) VALUES ('84951397ae0a:' || coalesce(NEW."user_id"::text, ''));
        ELSIF true THEN INSERT INTO public.calb_changes (tag) VALUES ('84951397ae0a:' || coalesce(NEW."user_id"::text, ''));
        END IF;
        RETURN NULL;
      END $$;

CREATE FUNCTION public.calb_870519143b9f() RETURNS trigger
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$ BEGIN
        IF TG_OP = 'INSERT' THEN INSERT INTO public.calb_changes (tag) VALUES ('870519143b9f:' || coalesce(NEW."category"::text, ''));
        ELSIF TG_OP = 'DELETE' THEN INSERT INTO public.calb_changes (tag) VALUES ('870519143b9f:' || coalesce(OLD."category"::text, ''));
        ELSIF TG_OP = 'TRUNCATE' THEN INSERT INTO public.calb_changes (tag) VALUES ('870519143b9f');
        ELSIF OLD."category"::text IS DISTINCT FROM NEW."category"::text THEN INSERT INTO public.calb_changes (tag) VALUES ('870519143b9f:' || coalesce(OLD."category"::text, '')); INSERT INTO public.calb_changes (tag) VALUES ('870519143b9f:' || coalesce(NEW."category"::text, ''));
        ELSIF OLD."end_date"::text IS DISTINCT FROM NEW."end_date"::text OR OLD."id"::text IS DISTINCT FROM NEW."id"::text OR OLD."seller"::text IS DISTINCT FROM NEW."seller"::text THEN INSERT INTO public.calb_changes (tag) VALUES ('870519143b9f:' || coalesce(NEW."category"::text, ''));
        END IF;
        RETURN NULL;
      END $$;

CREATE FUNCTION public.calb_8f2b9bb18538() RETURNS trigger
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$ BEGIN
        IF TG_OP = 'INSERT' THEN INSERT INTO public.calb_changes (tag) VALUES ('8f2b9bb18538:' || coalesce(NEW."region"::text, ''));
        ELSIF TG_OP = 'DELETE' THEN INSERT INTO public.calb_changes (tag) VALUES ('8f2b9bb18538:' || coalesce(OLD."region"::text, ''));
        ELSIF TG_OP = 'TRUNCATE' THEN INSERT INTO public.calb_changes (tag) VALUES ('8f2b9bb18538');
        ELSIF OLD."region"::text IS DISTINCT FROM NEW."region"::text THEN INSERT INTO public.calb_changes (tag) VALUES ('8f2b9bb18538:' || coalesce(OLD."region"::text, '')); INSERT INTO public.calb_changes (tag) VALUES ('8f2b9bb18538:' || coalesce(NEW."region"::text, ''));
        ELSIF OLD."id"::text IS DISTINCT FROM NEW."id"::text THEN INSERT INTO public.calb_changes (tag) VALUES ('8f2b9bb18538:' || coalesce(NEW."region"::text, ''));
        END IF;
        RETURN NULL;
      END $$;

CREATE FUNCTION public.calb_9b74a5f6bdc9() RETURNS trigger
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$ BEGIN
        IF TG_OP = 'INSERT' THEN INSERT INTO public.calb_changes (tag) VALUES ('9b74a5f6bdc9:' || coalesce(NEW."id"::text, ''));
        ELSIF TG_OP = 'DELETE' THEN INSERT INTO public.calb_changes (tag) VALUES ('9b74a5f6bdc9:' || coalesce(OLD."id"::text, ''));
        ELSIF TG_OP = 'TRUNCATE' THEN INSERT INTO public.calb_changes (tag) VALUES ('9b74a5f6bdc9');
        ELSIF OLD."id"::text IS DISTINCT FROM NEW."id"::text THEN INSERT INTO public.calb_changes (tag) VALUES ('9b74a5f6bdc9:' || coalesce(OLD."id"::text, '')); INSERT INTO public.calb_changes (tag) VALUES ('9b74a5f6bdc9:' || coalesce(NEW."id"::text, ''));
        ELSIF true THEN INSERT INTO public.calb_changes (tag) VALUES ('9b74a5f6bdc9:' || coalesce(NEW."id"::text, ''));
        END IF;
        RETURN NULL;
      END $$;

CREATE FUNCTION public.calb_b635025b3a54() RETURNS trigger
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$ BEGIN
        IF TG_OP = 'INSERT' THEN INSERT INTO public.calb_changes (tag) VALUES ('b635025b3a54:' || coalesce(NEW."id"::text, ''));
        ELSIF TG_OP = 'DELETE' THEN INSERT INTO public.calb_changes (tag) VALUES ('b635025b3a54:' || coalesce(OLD."id"::text, ''));
        ELSIF TG_OP = 'TRUNCATE' THEN INSERT INTO public.calb_changes (tag) VALUES ('b635025b3a54');
        ELSIF OLD."id"::text IS DISTINCT FROM NEW."id"::text THEN INSERT INTO public.calb_changes (tag) VALUES ('b635025b3a54:' || coalesce(OLD."id"::text, '')); INSERT INTO public.calb_changes (tag) VALUES ('b635025b3a54:' || coalesce(NEW."id"::text, ''));
        ELSIF true THEN INSERT INTO public.calb_changes (tag) VALUES ('b635025b3a54:' || coalesce(NEW."id"::text, ''));
        END IF;
        RETURN NULL;
      END $$;

CREATE FUNCTION public.calb_d084a0015b43() RETURNS trigger
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$ BEGIN
        IF TG_OP = 'INSERT' THEN INSERT INTO public.calb_changes (tag) VALUES ('d084a0015b43:' || coalesce(NEW."name"::text, ''));
        ELSIF TG_OP = 'DELETE' THEN INSERT INTO public.calb_changes (tag) VALUES ('d084a0015b43:' || coalesce(OLD."name"::text, ''));
        ELSIF TG_OP = 'TRUNCATE' THEN INSERT INTO public.calb_changes (tag) VALUES ('d084a0015b43');
        ELSIF OLD."name"::text IS DISTINCT FROM NEW."name"::text THEN INSERT INTO public.calb_changes (tag) VALUES ('d084a0015b43:' || coalesce(OLD."name"::text, '')); INSERT INTO public.calb_changes (tag) VALUES ('d084a0015b43:' || coalesce(NEW."name"::text, ''));
        ELSIF OLD."id"::text IS DISTINCT FROM NEW."id"::text THEN INSERT INTO public.calb_changes (tag) VALUES ('d084a0015b43:' || coalesce(NEW."name"::text, ''));
        END IF;
        RETURN NULL;
      END $$;

CREATE FUNCTION public.calb_d756936f9083() RETURNS trigger
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$ BEGIN
        IF TG_OP = 'INSERT' THEN INSERT INTO public.calb_changes (tag) VALUES ('d756936f9083:' || coalesce(NEW."nickname"::text, ''));
        ELSIF TG_OP = 'DELETE' THEN INSERT INTO public.calb_changes (tag) VALUES ('d756936f9083:' || coalesce(OLD."nickname"::text, ''));
        ELSIF TG_OP = 'TRUNCATE' THEN INSERT INTO public.calb_changes (tag) VALUES ('d756936f9083');
        ELSIF OLD."nickname"::text IS DISTINCT FROM NEW."nickname"::text THEN INSERT INTO public.calb_changes (tag) VALUES ('d756936f9083:' || coalesce(OLD."nickname"::text, '')); INSERT INTO public.calb_changes (tag) VALUES ('d756936f9083:' || coalesce(NEW."nickname"::text, ''));
        ELSIF true THEN INSERT INTO public.calb_changes (tag) VALUES ('d756936f9083:' || coalesce(NEW."nickname"::text, ''));
        END IF;
        RETURN NULL;
      END $$;

CREATE FUNCTION public.calb_daf1148a6e88() RETURNS trigger
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$ BEGIN
        IF TG_OP = 'INSERT' THEN INSERT INTO public.calb_changes (tag) VALUES ('daf1148a6e88:' || coalesce(NEW."id"::text, ''));
        ELSIF TG_OP = 'DELETE' THEN INSERT INTO public.calb_changes (tag) VALUES ('daf1148a6e88:' || coalesce(OLD."id"::text, ''));
        ELSIF TG_OP = 'TRUNCATE' THEN INSERT INTO public.calb_changes (tag) VALUES ('daf1148a6e88');
        ELSIF OLD."id"::text IS DISTINCT FROM NEW."id"::text THEN INSERT INTO public.calb_changes (tag) VALUES ('daf1148a6e88:' || coalesce(OLD."id"::text, '')); INSERT INTO public.calb_changes (tag) VALUES ('daf1148a6e88:' || coalesce(NEW."id"::text, ''));
        ELSIF true THEN INSERT INTO public.calb_changes (tag) VALUES ('daf1148a6e88:' || coalesce(NEW."id"::text, ''));
        END IF;
        RETURN NULL;
      END $$;

CREATE FUNCTION public.calb_fcb97934172d() RETURNS trigger
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$ BEGIN
        IF TG_OP = 'INSERT' THEN INSERT INTO public.calb_changes (tag) VALUES ('fcb97934172d:');
        ELSIF TG_OP = 'DELETE' THEN INSERT INTO public.calb_changes (tag) VALUES ('fcb97934172d:');
        ELSIF TG_OP = 'TRUNCATE' THEN INSERT INTO public.calb_changes (tag) VALUES ('fcb97934172d');
        ELSIF false THEN INSERT INTO public.calb_changes (tag) VALUES ('fcb97934172d:'); INSERT INTO public.calb_changes (tag) VALUES ('fcb97934172d:');
        ELSIF true THEN INSERT INTO public.calb_changes (tag) VALUES ('fcb97934172d:');
        END IF;
        RETURN NULL;
      END $$;

SET default_tablespace = '';

SET default_table_access_method = heap;

CREATE TABLE public.bids (
    id integer NOT NULL,
    user_id integer NOT NULL,
    item_id integer NOT NULL,
    qty integer NOT NULL,
    bid numeric(12,2) NOT NULL,
    max_bid numeric(12,2) NOT NULL,
    date timestamp with time zone DEFAULT clock_timestamp() NOT NULL
);

ALTER TABLE public.bids ALTER COLUMN id ADD GENERATED BY DEFAULT AS IDENTITY (
    SEQUENCE NAME public.bids_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);

CREATE TABLE public.buy_now (
    id integer NOT NULL,
    buyer_id integer NOT NULL,
    item_id integer NOT NULL,
    qty integer NOT NULL,
    date timestamp with time zone DEFAULT clock_timestamp() NOT NULL
);

ALTER TABLE public.buy_now ALTER COLUMN id ADD GENERATED BY DEFAULT AS IDENTITY (
    SEQUENCE NAME public.buy_now_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);

CREATE TABLE public.calb_changes (
    xid xid8 DEFAULT pg_current_xact_id() NOT NULL,
    tag text NOT NULL
);

ALTER TABLE ONLY public.calb_changes REPLICA IDENTITY FULL;

CREATE TABLE public.calb_feed (
    only_row boolean DEFAULT true NOT NULL,
    pruned pg_snapshot DEFAULT '1:1:'::pg_snapshot NOT NULL,
    mark pg_snapshot DEFAULT pg_current_snapshot() NOT NULL,
    marked_at timestamp with time zone DEFAULT now() NOT NULL,
    CONSTRAINT calb_feed_only_row_check CHECK (only_row)
);

CREATE TABLE public.categories (
    id integer NOT NULL,
    name character varying(50) NOT NULL
);

ALTER TABLE public.categories ALTER COLUMN id ADD GENERATED BY DEFAULT AS IDENTITY (
    SEQUENCE NAME public.categories_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);

CREATE TABLE public.comments (
    id integer NOT NULL,
    from_user_id integer NOT NULL,
    to_user_id integer NOT NULL,
    item_id integer NOT NULL,
    rating integer NOT NULL,
    date timestamp with time zone DEFAULT clock_timestamp() NOT NULL,
    comment text NOT NULL
);

ALTER TABLE public.comments ALTER COLUMN id ADD GENERATED BY DEFAULT AS IDENTITY (
    SEQUENCE NAME public.comments_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);

CREATE TABLE public.cookie_key (
    id integer DEFAULT 1 NOT NULL,
    key bytea NOT NULL,
    CONSTRAINT cookie_key_id_check CHECK ((id = 1)),
    CONSTRAINT cookie_key_key_check CHECK ((length(key) = 64))
);

CREATE TABLE public.items (
    id integer NOT NULL,
    name character varying(100) NOT NULL,
    description text DEFAULT ''::text NOT NULL,
    initial_price numeric(12,2) NOT NULL,
    quantity integer NOT NULL,
    reserve_price numeric(12,2) DEFAULT 0 NOT NULL,
    buy_now numeric(12,2) DEFAULT 0 NOT NULL,
    nb_of_bids integer DEFAULT 0 NOT NULL,
    max_bid numeric(12,2) DEFAULT 0 NOT NULL,
    start_date timestamp with time zone DEFAULT now() NOT NULL,
    end_date timestamp with time zone NOT NULL,
    seller integer NOT NULL,
    category integer NOT NULL,
    CONSTRAINT items_quantity_check CHECK ((quantity >= 0))
);

ALTER TABLE public.items ALTER COLUMN id ADD GENERATED BY DEFAULT AS IDENTITY (
    SEQUENCE NAME public.items_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);

CREATE TABLE public.old_items (
    id integer NOT NULL,
    name character varying(100) NOT NULL,
    description text DEFAULT ''::text NOT NULL,
    initial_price numeric(12,2) NOT NULL,
    quantity integer NOT NULL,
    reserve_price numeric(12,2) DEFAULT 0 NOT NULL,
    buy_now numeric(12,2) DEFAULT 0 NOT NULL,
    nb_of_bids integer DEFAULT 0 NOT NULL,
    max_bid numeric(12,2) DEFAULT 0 NOT NULL,
    start_date timestamp with time zone DEFAULT now() NOT NULL,
    end_date timestamp with time zone NOT NULL,
    seller integer NOT NULL,
    category integer NOT NULL
);

CREATE TABLE public.regions (
    id integer NOT NULL,
    name character varying(25) NOT NULL
);

ALTER TABLE public.regions ALTER COLUMN id ADD GENERATED BY DEFAULT AS IDENTITY (
    SEQUENCE NAME public.regions_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);

CREATE TABLE public.rubis_migrations (
    version bigint NOT NULL,
    description text NOT NULL,
    installed_on timestamp with time zone DEFAULT now() NOT NULL,
    success boolean NOT NULL,
    checksum bytea NOT NULL,
    execution_time bigint NOT NULL
);

CREATE TABLE public.users (
    id integer NOT NULL,
    firstname character varying(20) NOT NULL,
    lastname character varying(20) NOT NULL,
    nickname character varying(20) NOT NULL,
    password text NOT NULL,
    email character varying(50) NOT NULL,
    rating integer DEFAULT 0 NOT NULL,
    balance numeric(12,2) DEFAULT 0 NOT NULL,
    creation_date timestamp with time zone DEFAULT now() NOT NULL,
    region integer NOT NULL
);

ALTER TABLE public.users ALTER COLUMN id ADD GENERATED BY DEFAULT AS IDENTITY (
    SEQUENCE NAME public.users_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);

COPY public.bids (id, user_id, item_id, qty, bid, max_bid, date) FROM stdin;
1	2	1	1	12.00	14.00	2026-12-24 05:44:28.660208+00
\.

COPY public.buy_now (id, buyer_id, item_id, qty, date) FROM stdin;
1	2	2	1	2026-12-24 05:44:28.66615+00
\.

COPY public.calb_changes (xid, tag) FROM stdin;
729	11b1bf1b6bcd
729	fcb97934172d
729	49973ce00dfb
729	d084a0015b43
729	daf1148a6e88
729	8f2b9bb18538
729	b635025b3a54
729	d756936f9083
729	6aceff9bcb18
729	795ad666814b
729	29df17cde0f4
729	5f30ddb3230c
729	870519143b9f
729	4c404e1f4a3c
729	84951397ae0a
729	79dc10c7c56d
729	9b74a5f6bdc9
729	0e369e6b7264
729	0e952733bde1:1
730	b635025b3a54:1
730	d756936f9083:user1
731	b635025b3a54:2
731	d756936f9083:user2
732	29df17cde0f4:1
732	5f30ddb3230c:1
732	870519143b9f:1
733	29df17cde0f4:2
733	5f30ddb3230c:1
733	870519143b9f:1
734	29df17cde0f4:3
734	5f30ddb3230c:1
734	870519143b9f:1
735	29df17cde0f4:4
735	5f30ddb3230c:1
735	870519143b9f:1
736	4c404e1f4a3c:1
736	84951397ae0a:2
736	29df17cde0f4:1
737	0e369e6b7264:2
737	29df17cde0f4:2
738	79dc10c7c56d:1
738	9b74a5f6bdc9:1
738	b635025b3a54:1
738	d756936f9083:user1
\.

COPY public.calb_feed (only_row, pruned, mark, marked_at) FROM stdin;
t	1:1:	728:728:	2026-12-24 05:44:28.019627+00
\.

COPY public.categories (id, name) FROM stdin;
1	Antiques & Art
2	Books
3	Business, Office & Industrial
4	Clothing & Accessories
5	Coins
6	Collectibles
7	Computers
8	Consumer Electronics
9	Dolls & Bears
10	Home & Garden
11	Jewelry, Gems & Watches
12	Movies & Television
13	Music
14	Photo
15	Pottery & Glass
16	Sports
17	Stamps
18	Tickets & Travel
19	Toys & Hobbies
20	Everything Else
\.

COPY public.comments (id, from_user_id, to_user_id, item_id, rating, date, comment) FROM stdin;
1	2	1	2	3	2026-12-24 05:44:28.675488+00	Well packed
\.

COPY public.cookie_key (id, key) FROM stdin;
1	\\xaa2f1704129a48c652d6a5c17a1eaf01a0b4caec4f8ec7fffede69f424312eecd4266f4539b70385a4c3d732b7e244d73b6ea3fded13017312ffe2e5f6e22eed
\.

COPY public.items (id, name, description, initial_price, quantity, reserve_price, buy_now, nb_of_bids, max_bid, start_date, end_date, seller, category) FROM stdin;
3	Lot 3	Café table	10.50	2	0.00	50.00	0	0.00	2026-12-24 05:44:28.645317+00	2026-12-31 05:44:28.645317+00	1	1
4	Lot 4	Café table	10.50	2	0.00	50.00	0	0.00	2026-12-24 05:44:28.656175+00	2026-12-31 05:44:28.656175+00	1	1
1	Lot 1	Café table	10.50	2	0.00	50.00	1	14.00	2026-12-24 05:44:28.621339+00	2026-12-31 05:44:28.621339+00	1	1
2	Lot 2	Café table	10.50	1	0.00	50.00	0	0.00	2026-12-24 05:44:28.632504+00	2026-12-31 05:44:28.632504+00	1	1
\.

COPY public.old_items (id, name, description, initial_price, quantity, reserve_price, buy_now, nb_of_bids, max_bid, start_date, end_date, seller, category) FROM stdin;
\.

COPY public.regions (id, name) FROM stdin;
1	AZ--Phoenix
2	CA--Los Angeles
3	CA--Oakland
4	CA--Sacramento
5	CA--San Diego
6	CA--San Francisco
7	CA--San Jose
8	CO--Denver
9	CT--Hartford
10	DC--Washington
11	FL--Jacksonville
12	FL--Miami
13	FL--Orlando
14	FL--Tampa-St. Pete
15	FL--West Palm Beach
16	GA--Atlanta
17	HI--Honolulu
18	ID--Billings-Boise
19	IL--Chicago
20	IN--Indianapolis
21	KS--Kansas City
22	KY--Louisville
23	LA--New Orleans
24	MA--Boston
25	MD--Baltimore
26	MI--Detroit
27	MI--Grand Rapids
28	MN--Minn-St. Paul
29	MO--Kansas City
30	MO--St. Louis
31	MT--Billings-Boise
32	NC--Charlotte
33	NC--Greensboro
34	NC--Raleigh-Durham
35	ND--Bismarck-Pierre
36	NM--Albuquerque
37	NV--Las Vegas
38	NY--Albany
39	NY--Buffalo
40	NY--New York
41	NY--Rochester
42	OH--Cincinnati
43	OH--Cleveland
44	OH--Columbus
45	OH--Dayton
46	OK--Oklahoma City
47	OR--Portland
48	PA--Philadelphia
49	PA--Pittsburgh
50	RI--Providence
51	SD--Bismarck-Pierre
52	TN--Memphis
53	TN--Nashville
54	TX--Austin
55	TX--Dallas-Fort Worth
56	TX--Houston
57	TX--San Antonio
58	UT--Salt Lake City
59	VA--Norfolk-VA Beach
60	VA--Richmond
61	WA--Seattle-Tacoma
62	WI--Milwaukee
\.

COPY public.rubis_migrations (version, description, installed_on, success, checksum, execution_time) FROM stdin;
1	rubis	2026-12-24 05:44:27.936056+00	t	\\x764ff5cb3de928e75a0e7d7646d3ffa40f0a5358ce2f6fb33f000cd4bd62193ad09d10f33ea6f6f6914eb70f48471cf0	63189006
\.

COPY public.users (id, firstname, lastname, nickname, password, email, rating, balance, creation_date, region) FROM stdin;
2	First2	Last2	user2	$argon2id$v=19$m=8,t=1,p=1$h9O00JNreD4cDkPdTZE9Vw$/y0huAoJUG/MUCkFMfSvsjraokXPOKA/pnZnman1/S0	a@b	0	0.00	2026-12-24 05:44:28.610029+00	24
1	First1	Last1	user1	$argon2id$v=19$m=8,t=1,p=1$8uxQd3tFToDDi40sD/DwpQ$ObAq8Rt3oOmQB5BF1eIQ9BWVS8xRhHfmP/om6boItIA	a@b	3	0.00	2026-12-24 05:44:28.600207+00	24
\.

SELECT pg_catalog.setval('public.bids_id_seq', 1, true);

SELECT pg_catalog.setval('public.buy_now_id_seq', 1, true);

SELECT pg_catalog.setval('public.categories_id_seq', 20, true);

SELECT pg_catalog.setval('public.comments_id_seq', 1, true);

SELECT pg_catalog.setval('public.items_id_seq', 4, true);

SELECT pg_catalog.setval('public.regions_id_seq', 62, true);

SELECT pg_catalog.setval('public.users_id_seq', 2, true);

ALTER TABLE ONLY public.bids
    ADD CONSTRAINT bids_pkey PRIMARY KEY (id);

ALTER TABLE ONLY public.buy_now
    ADD CONSTRAINT buy_now_pkey PRIMARY KEY (id);

ALTER TABLE ONLY public.calb_feed
    ADD CONSTRAINT calb_feed_pkey PRIMARY KEY (only_row);

ALTER TABLE ONLY public.categories
    ADD CONSTRAINT categories_pkey PRIMARY KEY (id);

ALTER TABLE ONLY public.comments
    ADD CONSTRAINT comments_pkey PRIMARY KEY (id);

ALTER TABLE ONLY public.cookie_key
    ADD CONSTRAINT cookie_key_pkey PRIMARY KEY (id);

ALTER TABLE ONLY public.items
    ADD CONSTRAINT items_pkey PRIMARY KEY (id);

ALTER TABLE ONLY public.old_items
    ADD CONSTRAINT old_items_pkey PRIMARY KEY (id);

ALTER TABLE ONLY public.regions
    ADD CONSTRAINT regions_name_key UNIQUE (name);

ALTER TABLE ONLY public.regions
    ADD CONSTRAINT regions_pkey PRIMARY KEY (id);

ALTER TABLE ONLY public.rubis_migrations
    ADD CONSTRAINT rubis_migrations_pkey PRIMARY KEY (version);

ALTER TABLE ONLY public.users
    ADD CONSTRAINT users_nickname_key UNIQUE (nickname);

ALTER TABLE ONLY public.users
    ADD CONSTRAINT users_pkey PRIMARY KEY (id);

CREATE INDEX bids_item_id_idx ON public.bids USING btree (item_id);

CREATE INDEX bids_user_id_idx ON public.bids USING btree (user_id);

CREATE INDEX buy_now_buyer_id_idx ON public.buy_now USING btree (buyer_id);

CREATE INDEX calb_changes_xid_idx ON public.calb_changes USING btree (xid);

CREATE INDEX comments_to_user_id_idx ON public.comments USING btree (to_user_id);

CREATE INDEX items_category_end_date_id_idx ON public.items USING btree (category, end_date, id);

CREATE INDEX items_seller_category_idx ON public.items USING btree (seller, category);

CREATE INDEX old_items_seller_idx ON public.old_items USING btree (seller);

CREATE INDEX users_region_id_idx ON public.users USING btree (region, id);

CREATE TRIGGER calb_0e369e6b7264 AFTER INSERT OR DELETE OR UPDATE ON public.buy_now FOR EACH ROW EXECUTE FUNCTION public.calb_0e369e6b7264();

ALTER TABLE public.buy_now ENABLE ALWAYS TRIGGER calb_0e369e6b7264;

CREATE TRIGGER calb_0e369e6b7264_truncate AFTER TRUNCATE ON public.buy_now FOR EACH STATEMENT EXECUTE FUNCTION public.calb_0e369e6b7264();

ALTER TABLE public.buy_now ENABLE ALWAYS TRIGGER calb_0e369e6b7264_truncate;

CREATE TRIGGER calb_0e952733bde1 AFTER INSERT OR DELETE OR UPDATE ON public.cookie_key FOR EACH ROW EXECUTE FUNCTION public.calb_0e952733bde1();

ALTER TABLE public.cookie_key ENABLE ALWAYS TRIGGER calb_0e952733bde1;

CREATE TRIGGER calb_0e952733bde1_truncate AFTER TRUNCATE ON public.cookie_key FOR EACH STATEMENT EXECUTE FUNCTION public.calb_0e952733bde1();

ALTER TABLE public.cookie_key ENABLE ALWAYS TRIGGER calb_0e952733bde1_truncate;

CREATE TRIGGER calb_11b1bf1b6bcd AFTER INSERT OR DELETE OR UPDATE ON public.categories FOR EACH ROW EXECUTE FUNCTION public.calb_11b1bf1b6bcd();

ALTER TABLE public.categories ENABLE ALWAYS TRIGGER calb_11b1bf1b6bcd;

CREATE TRIGGER calb_11b1bf1b6bcd_truncate AFTER TRUNCATE ON public.categories FOR EACH STATEMENT EXECUTE FUNCTION public.calb_11b1bf1b6bcd();

ALTER TABLE public.categories ENABLE ALWAYS TRIGGER calb_11b1bf1b6bcd_truncate;

CREATE TRIGGER calb_29df17cde0f4 AFTER INSERT OR DELETE OR UPDATE ON public.items FOR EACH ROW EXECUTE FUNCTION public.calb_29df17cde0f4();

ALTER TABLE public.items ENABLE ALWAYS TRIGGER calb_29df17cde0f4;

CREATE TRIGGER calb_29df17cde0f4_truncate AFTER TRUNCATE ON public.items FOR EACH STATEMENT EXECUTE FUNCTION public.calb_29df17cde0f4();

ALTER TABLE public.items ENABLE ALWAYS TRIGGER calb_29df17cde0f4_truncate;

CREATE TRIGGER calb_49973ce00dfb AFTER INSERT OR DELETE OR UPDATE ON public.regions FOR EACH ROW EXECUTE FUNCTION public.calb_49973ce00dfb();

ALTER TABLE public.regions ENABLE ALWAYS TRIGGER calb_49973ce00dfb;

CREATE TRIGGER calb_49973ce00dfb_truncate AFTER TRUNCATE ON public.regions FOR EACH STATEMENT EXECUTE FUNCTION public.calb_49973ce00dfb();

ALTER TABLE public.regions ENABLE ALWAYS TRIGGER calb_49973ce00dfb_truncate;

CREATE TRIGGER calb_4c404e1f4a3c AFTER INSERT OR DELETE OR UPDATE ON public.bids FOR EACH ROW EXECUTE FUNCTION public.calb_4c404e1f4a3c();

ALTER TABLE public.bids ENABLE ALWAYS TRIGGER calb_4c404e1f4a3c;

CREATE TRIGGER calb_4c404e1f4a3c_truncate AFTER TRUNCATE ON public.bids FOR EACH STATEMENT EXECUTE FUNCTION public.calb_4c404e1f4a3c();

ALTER TABLE public.bids ENABLE ALWAYS TRIGGER calb_4c404e1f4a3c_truncate;

CREATE TRIGGER calb_5f30ddb3230c AFTER INSERT OR DELETE OR UPDATE ON public.items FOR EACH ROW EXECUTE FUNCTION public.calb_5f30ddb3230c();

ALTER TABLE public.items ENABLE ALWAYS TRIGGER calb_5f30ddb3230c;

CREATE TRIGGER calb_5f30ddb3230c_truncate AFTER TRUNCATE ON public.items FOR EACH STATEMENT EXECUTE FUNCTION public.calb_5f30ddb3230c();

ALTER TABLE public.items ENABLE ALWAYS TRIGGER calb_5f30ddb3230c_truncate;

CREATE TRIGGER calb_6aceff9bcb18 AFTER INSERT OR DELETE OR UPDATE ON public.old_items FOR EACH ROW EXECUTE FUNCTION public.calb_6aceff9bcb18();

ALTER TABLE public.old_items ENABLE ALWAYS TRIGGER calb_6aceff9bcb18;

CREATE TRIGGER calb_6aceff9bcb18_truncate AFTER TRUNCATE ON public.old_items FOR EACH STATEMENT EXECUTE FUNCTION public.calb_6aceff9bcb18();

ALTER TABLE public.old_items ENABLE ALWAYS TRIGGER calb_6aceff9bcb18_truncate;

CREATE TRIGGER calb_795ad666814b AFTER INSERT OR DELETE OR UPDATE ON public.old_items FOR EACH ROW EXECUTE FUNCTION public.calb_795ad666814b();

ALTER TABLE public.old_items ENABLE ALWAYS TRIGGER calb_795ad666814b;

CREATE TRIGGER calb_795ad666814b_truncate AFTER TRUNCATE ON public.old_items FOR EACH STATEMENT EXECUTE FUNCTION public.calb_795ad666814b();

ALTER TABLE public.old_items ENABLE ALWAYS TRIGGER calb_795ad666814b_truncate;

CREATE TRIGGER calb_79dc10c7c56d AFTER INSERT OR DELETE OR UPDATE ON public.comments FOR EACH ROW EXECUTE FUNCTION public.calb_79dc10c7c56d();

ALTER TABLE public.comments ENABLE ALWAYS TRIGGER calb_79dc10c7c56d;

CREATE TRIGGER calb_79dc10c7c56d_truncate AFTER TRUNCATE ON public.comments FOR EACH STATEMENT EXECUTE FUNCTION public.calb_79dc10c7c56d();

ALTER TABLE public.comments ENABLE ALWAYS TRIGGER calb_79dc10c7c56d_truncate;

CREATE TRIGGER calb_84951397ae0a AFTER INSERT OR DELETE OR UPDATE ON public.bids FOR EACH ROW EXECUTE FUNCTION public.calb_84951397ae0a();

ALTER TABLE public.bids ENABLE ALWAYS TRIGGER calb_84951397ae0a;

CREATE TRIGGER calb_84951397ae0a_truncate AFTER TRUNCATE ON public.bids FOR EACH STATEMENT EXECUTE FUNCTION public.calb_84951397ae0a();

ALTER TABLE public.bids ENABLE ALWAYS TRIGGER calb_84951397ae0a_truncate;

CREATE TRIGGER calb_870519143b9f AFTER INSERT OR DELETE OR UPDATE ON public.items FOR EACH ROW EXECUTE FUNCTION public.calb_870519143b9f();

ALTER TABLE public.items ENABLE ALWAYS TRIGGER calb_870519143b9f;

CREATE TRIGGER calb_870519143b9f_truncate AFTER TRUNCATE ON public.items FOR EACH STATEMENT EXECUTE FUNCTION public.calb_870519143b9f();

ALTER TABLE public.items ENABLE ALWAYS TRIGGER calb_870519143b9f_truncate;

CREATE TRIGGER calb_8f2b9bb18538 AFTER UPDATE ON public.users FOR EACH ROW EXECUTE FUNCTION public.calb_8f2b9bb18538();

ALTER TABLE public.users ENABLE ALWAYS TRIGGER calb_8f2b9bb18538;

CREATE TRIGGER calb_8f2b9bb18538_truncate AFTER TRUNCATE ON public.users FOR EACH STATEMENT EXECUTE FUNCTION public.calb_8f2b9bb18538();

ALTER TABLE public.users ENABLE ALWAYS TRIGGER calb_8f2b9bb18538_truncate;

CREATE TRIGGER calb_9b74a5f6bdc9 AFTER INSERT OR DELETE OR UPDATE ON public.comments FOR EACH ROW EXECUTE FUNCTION public.calb_9b74a5f6bdc9();

ALTER TABLE public.comments ENABLE ALWAYS TRIGGER calb_9b74a5f6bdc9;

CREATE TRIGGER calb_9b74a5f6bdc9_truncate AFTER TRUNCATE ON public.comments FOR EACH STATEMENT EXECUTE FUNCTION public.calb_9b74a5f6bdc9();

ALTER TABLE public.comments ENABLE ALWAYS TRIGGER calb_9b74a5f6bdc9_truncate;

CREATE TRIGGER calb_b635025b3a54 AFTER INSERT OR DELETE OR UPDATE ON public.users FOR EACH ROW EXECUTE FUNCTION public.calb_b635025b3a54();

ALTER TABLE public.users ENABLE ALWAYS TRIGGER calb_b635025b3a54;

CREATE TRIGGER calb_b635025b3a54_truncate AFTER TRUNCATE ON public.users FOR EACH STATEMENT EXECUTE FUNCTION public.calb_b635025b3a54();

ALTER TABLE public.users ENABLE ALWAYS TRIGGER calb_b635025b3a54_truncate;

CREATE TRIGGER calb_d084a0015b43 AFTER INSERT OR DELETE OR UPDATE ON public.regions FOR EACH ROW EXECUTE FUNCTION public.calb_d084a0015b43();

ALTER TABLE public.regions ENABLE ALWAYS TRIGGER calb_d084a0015b43;

CREATE TRIGGER calb_d084a0015b43_truncate AFTER TRUNCATE ON public.regions FOR EACH STATEMENT EXECUTE FUNCTION public.calb_d084a0015b43();

ALTER TABLE public.regions ENABLE ALWAYS TRIGGER calb_d084a0015b43_truncate;

CREATE TRIGGER calb_d756936f9083 AFTER INSERT OR DELETE OR UPDATE ON public.users FOR EACH ROW EXECUTE FUNCTION public.calb_d756936f9083();

ALTER TABLE public.users ENABLE ALWAYS TRIGGER calb_d756936f9083;

CREATE TRIGGER calb_d756936f9083_truncate AFTER TRUNCATE ON public.users FOR EACH STATEMENT EXECUTE FUNCTION public.calb_d756936f9083();

ALTER TABLE public.users ENABLE ALWAYS TRIGGER calb_d756936f9083_truncate;

CREATE TRIGGER calb_daf1148a6e88 AFTER INSERT OR DELETE OR UPDATE ON public.regions FOR EACH ROW EXECUTE FUNCTION public.calb_daf1148a6e88();

ALTER TABLE public.regions ENABLE ALWAYS TRIGGER calb_daf1148a6e88;

CREATE TRIGGER calb_daf1148a6e88_truncate AFTER TRUNCATE ON public.regions FOR EACH STATEMENT EXECUTE FUNCTION public.calb_daf1148a6e88();

ALTER TABLE public.regions ENABLE ALWAYS TRIGGER calb_daf1148a6e88_truncate;

CREATE TRIGGER calb_fcb97934172d AFTER INSERT OR DELETE OR UPDATE ON public.categories FOR EACH ROW EXECUTE FUNCTION public.calb_fcb97934172d();

ALTER TABLE public.categories ENABLE ALWAYS TRIGGER calb_fcb97934172d;

CREATE TRIGGER calb_fcb97934172d_truncate AFTER TRUNCATE ON public.categories FOR EACH STATEMENT EXECUTE FUNCTION public.calb_fcb97934172d();

ALTER TABLE public.categories ENABLE ALWAYS TRIGGER calb_fcb97934172d_truncate;

ALTER TABLE ONLY public.bids
    ADD CONSTRAINT bids_user_id_fkey FOREIGN KEY (user_id) REFERENCES public.users(id);

ALTER TABLE ONLY public.buy_now
    ADD CONSTRAINT buy_now_buyer_id_fkey FOREIGN KEY (buyer_id) REFERENCES public.users(id);

ALTER TABLE ONLY public.comments
    ADD CONSTRAINT comments_from_user_id_fkey FOREIGN KEY (from_user_id) REFERENCES public.users(id);

ALTER TABLE ONLY public.comments
    ADD CONSTRAINT comments_to_user_id_fkey FOREIGN KEY (to_user_id) REFERENCES public.users(id);

ALTER TABLE ONLY public.items
    ADD CONSTRAINT items_category_fkey FOREIGN KEY (category) REFERENCES public.categories(id);

ALTER TABLE ONLY public.items
    ADD CONSTRAINT items_seller_fkey FOREIGN KEY (seller) REFERENCES public.users(id);

ALTER TABLE ONLY public.old_items
    ADD CONSTRAINT old_items_category_fkey FOREIGN KEY (category) REFERENCES public.categories(id);

ALTER TABLE ONLY public.old_items
    ADD CONSTRAINT old_items_seller_fkey FOREIGN KEY (seller) REFERENCES public.users(id);

ALTER TABLE ONLY public.users
    ADD CONSTRAINT users_region_fkey FOREIGN KEY (region) REFERENCES public.regions(id);

REVOKE ALL ON FUNCTION public.calb_0e369e6b7264() FROM PUBLIC;

REVOKE ALL ON FUNCTION public.calb_0e952733bde1() FROM PUBLIC;

REVOKE ALL ON FUNCTION public.calb_11b1bf1b6bcd() FROM PUBLIC;

REVOKE ALL ON FUNCTION public.calb_29df17cde0f4() FROM PUBLIC;

REVOKE ALL ON FUNCTION public.calb_49973ce00dfb() FROM PUBLIC;

REVOKE ALL ON FUNCTION public.calb_4c404e1f4a3c() FROM PUBLIC;

REVOKE ALL ON FUNCTION public.calb_5f30ddb3230c() FROM PUBLIC;

REVOKE ALL ON FUNCTION public.calb_6aceff9bcb18() FROM PUBLIC;

REVOKE ALL ON FUNCTION public.calb_795ad666814b() FROM PUBLIC;

REVOKE ALL ON FUNCTION public.calb_79dc10c7c56d() FROM PUBLIC;

REVOKE ALL ON FUNCTION public.calb_84951397ae0a() FROM PUBLIC;

REVOKE ALL ON FUNCTION public.calb_870519143b9f() FROM PUBLIC;

REVOKE ALL ON FUNCTION public.calb_8f2b9bb18538() FROM PUBLIC;

REVOKE ALL ON FUNCTION public.calb_9b74a5f6bdc9() FROM PUBLIC;

REVOKE ALL ON FUNCTION public.calb_b635025b3a54() FROM PUBLIC;

REVOKE ALL ON FUNCTION public.calb_d084a0015b43() FROM PUBLIC;

REVOKE ALL ON FUNCTION public.calb_d756936f9083() FROM PUBLIC;

REVOKE ALL ON FUNCTION public.calb_daf1148a6e88() FROM PUBLIC;

REVOKE ALL ON FUNCTION public.calb_fcb97934172d() FROM PUBLIC;
