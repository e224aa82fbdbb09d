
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
    AS $$
DECLARE
  tag_0 pg_catalog.text;
BEGIN
  IF TG_OP OPERATOR(pg_catalog.=) 'UPDATE' THEN
    <<watch_0>> DECLARE old_tag pg_catalog.text; BEGIN
      BEGIN
        IF pg_catalog.record_image_ne(ROW(OLD."buyer_id"), ROW(NEW."buyer_id")) THEN old_tag := pg_catalog.concat('0e369e6b7264:', OLD."buyer_id"); END IF;
        tag_0 := pg_catalog.concat('0e369e6b7264:', NEW."buyer_id");
      EXCEPTION WHEN OTHERS THEN tag_0 := '0e369e6b7264';
      END;
      IF old_tag IS NOT NULL THEN INSERT INTO public.calb_changes (tag) VALUES (old_tag); END IF;
      INSERT INTO public.calb_changes (tag) VALUES (tag_0);
    END;
  ELSIF TG_OP OPERATOR(pg_catalog.=) 'INSERT' THEN
    BEGIN tag_0 := pg_catalog.concat('0e369e6b7264:', NEW."buyer_id");
    EXCEPTION WHEN OTHERS THEN tag_0 := '0e369e6b7264';
    END;
    INSERT INTO public.calb_changes (tag) VALUES (tag_0);
  ELSIF TG_OP OPERATOR(pg_catalog.=) 'DELETE' THEN
    BEGIN tag_0 := pg_catalog.concat('0e369e6b7264:', OLD."buyer_id");
    EXCEPTION WHEN OTHERS THEN tag_0 := '0e369e6b7264';
    END;
    INSERT INTO public.calb_changes (tag) VALUES (tag_0);
  ELSE
    INSERT INTO public.calb_changes (tag) VALUES ('0e369e6b7264');
  END IF;
  RETURN NULL;
END $$;

CREATE FUNCTION public.calb_0e952733bde1() RETURNS trigger
    LANGUAGE plpgsql SECURITY DEFINER
    AS $$
DECLARE
  tag_0 pg_catalog.text;
BEGIN
  IF TG_OP OPERATOR(pg_catalog.=) 'UPDATE' THEN
    <<watch_0>> DECLARE old_tag pg_catalog.text; BEGIN
      BEGIN
        IF pg_catalog.record_image_ne(ROW(OLD."id"), ROW(NEW."id")) THEN old_tag := pg_catalog.concat('0e952733bde1:', OLD."id"); END IF;
        tag_0 := pg_catalog.concat('0e952733bde1:', NEW."id");
      EXCEPTION WHEN OTHERS THEN tag_0 := '0e952733bde1';
      END;
      IF old_tag IS NOT NULL THEN INSERT INTO public.calb_changes (tag) VALUES (old_tag); END IF;
      INSERT INTO public.calb_changes (tag) VALUES (tag_0);
    END;
  ELSIF TG_OP OPERATOR(pg_catalog.=) 'INSERT' THEN
    BEGIN tag_0 := pg_catalog.concat('0e952733bde1:', NEW."id");
    EXCEPTION WHEN OTHERS THEN tag_0 := '0e952733bde1';
    END;
    INSERT INTO public.calb_changes (tag) VALUES (tag_0);
  ELSIF TG_OP OPERATOR(pg_catalog.=) 'DELETE' THEN
    BEGIN tag_0 := pg_catalog.concat('0e952733bde1:', OLD."id");
    EXCEPTION WHEN OTHERS THEN tag_0 := '0e952733bde1';
    END;
    INSERT INTO public.calb_changes (tag) VALUES (tag_0);
  ELSE
    INSERT INTO public.calb_changes (tag) VALUES ('0e952733bde1');
  END IF;
  RETURN NULL;
END $$;

CREATE FUNCTION public.calb_447d80c511c8() RETURNS trigger
    LANGUAGE plpgsql SECURITY DEFINER
    AS $$
DECLARE
  tag_0 pg_catalog.text;
  tag_1 pg_catalog.text;
  tag_2 pg_catalog.text;
BEGIN
  IF TG_OP OPERATOR(pg_catalog.=) 'UPDATE' THEN
    <<watch_0>> DECLARE old_tag pg_catalog.text; BEGIN
      BEGIN
        IF pg_catalog.record_image_ne(ROW(OLD."id"), ROW(NEW."id")) THEN old_tag := pg_catalog.concat('29df17cde0f4:', OLD."id"); END IF;
        tag_0 := pg_catalog.concat('29df17cde0f4:', NEW."id");
      EXCEPTION WHEN OTHERS THEN tag_0 := '29df17cde0f4';
      END;
      IF old_tag IS NOT NULL THEN INSERT INTO public.calb_changes (tag) VALUES (old_tag); END IF;
      INSERT INTO public.calb_changes (tag) VALUES (tag_0);
    END;
    <<watch_1>> DECLARE old_tag pg_catalog.text; BEGIN
      BEGIN
        EXIT watch_1 WHEN NOT pg_catalog.record_image_ne(ROW(OLD."seller", OLD."id"), ROW(NEW."seller", NEW."id"));
        IF pg_catalog.record_image_ne(ROW(OLD."seller"), ROW(NEW."seller")) THEN old_tag := pg_catalog.concat('5f30ddb3230c:', OLD."seller"); END IF;
        tag_1 := pg_catalog.concat('5f30ddb3230c:', NEW."seller");
      EXCEPTION WHEN OTHERS THEN tag_1 := '5f30ddb3230c';
      END;
      IF old_tag IS NOT NULL THEN INSERT INTO public.calb_changes (tag) VALUES (old_tag); END IF;
      INSERT INTO public.calb_changes (tag) VALUES (tag_1);
    END;
    <<watch_2>> DECLARE old_tag pg_catalog.text; BEGIN
      BEGIN
        EXIT watch_2 WHEN NOT pg_catalog.record_image_ne(ROW(OLD."category", OLD."end_date", OLD."id", OLD."seller"), ROW(NEW."category", NEW."end_date", NEW."id", NEW."seller"));
        IF pg_catalog.record_image_ne(ROW(OLD."category"), ROW(NEW."category")) THEN old_tag := pg_catalog.concat('870519143b9f:', OLD."category"); END IF;
        tag_2 := pg_catalog.concat('870519143b9f:', NEW."category");
      EXCEPTION WHEN OTHERS THEN tag_2 := '870519143b9f';
      END;
      IF old_tag IS NOT NULL THEN INSERT INTO public.calb_changes (tag) VALUES (old_tag); END IF;
      INSERT INTO public.calb_changes (tag) VALUES (tag_2);
    END;
  ELSIF TG_OP OPERATOR(pg_catalog.=) 'INSERT' THEN
    BEGIN tag_0 := pg_catalog.concat('29df17cde0f4:', NEW."id");
    EXCEPTION WHEN OTHERS THEN tag_0 := '29df17cde0f4';
    END;
    BEGIN tag_1 := pg_catalog.concat('5f30ddb3230c:', NEW."seller");
    EXCEPTION WHEN OTHERS THEN tag_1 := '5f30ddb3230c';
    END;
    BEGIN tag_2 := pg_catalog.concat('870519143b9f:', NEW."category");
    EXCEPTION WHEN OTHERS THEN tag_2 := '870519143b9f';
    END;
    INSERT INTO public.calb_changes (tag) VALUES (tag_0), (tag_1), (tag_2);
  ELSIF TG_OP OPERATOR(pg_catalog.=) 'DELETE' THEN
    BEGIN tag_0 := pg_catalog.concat('29df17cde0f4:', OLD."id");
    EXCEPTION WHEN OTHERS THEN tag_0 := '29df17cde0f4';
    END;
    BEGIN tag_1 := pg_catalog.concat('5f30ddb3230c:', OLD."seller");
    EXCEPTION WHEN OTHERS THEN tag_1 := '5f30ddb3230c';
    END;
    BEGIN tag_2 := pg_catalog.concat('870519143b9f:', OLD."category");
    EXCEPTION WHEN OTHERS THEN tag_2 := '870519143b9f';
    END;
    INSERT INTO public.calb_changes (tag) VALUES (tag_0), (tag_1), (tag_2);
  ELSE
    INSERT INTO public.calb_changes (tag) VALUES ('29df17cde0f4'), ('5f30ddb3230c'), ('870519143b9f');
  END IF;
  RETURN NULL;
END $$;

CREATE FUNCTION public.calb_566d905f669f() RETURNS trigger
    LANGUAGE plpgsql SECURITY DEFINER
    AS $$
DECLARE
  tag_0 pg_catalog.text;
  tag_1 pg_catalog.text;
BEGIN
  IF TG_OP OPERATOR(pg_catalog.=) 'UPDATE' THEN
    <<watch_0>> DECLARE old_tag pg_catalog.text; BEGIN
      BEGIN
        EXIT watch_0 WHEN NOT pg_catalog.record_image_ne(ROW(OLD."to_user_id", OLD."id"), ROW(NEW."to_user_id", NEW."id"));
        IF pg_catalog.record_image_ne(ROW(OLD."to_user_id"), ROW(NEW."to_user_id")) THEN old_tag := pg_catalog.concat('79dc10c7c56d:', OLD."to_user_id"); END IF;
        tag_0 := pg_catalog.concat('79dc10c7c56d:', NEW."to_user_id");
      EXCEPTION WHEN OTHERS THEN tag_0 := '79dc10c7c56d';
      END;
      IF old_tag IS NOT NULL THEN INSERT INTO public.calb_changes (tag) VALUES (old_tag); END IF;
      INSERT INTO public.calb_changes (tag) VALUES (tag_0);
    END;
    <<watch_1>> DECLARE old_tag pg_catalog.text; BEGIN
      BEGIN
        IF pg_catalog.record_image_ne(ROW(OLD."id"), ROW(NEW."id")) THEN old_tag := pg_catalog.concat('9b74a5f6bdc9:', OLD."id"); END IF;
        tag_1 := pg_catalog.concat('9b74a5f6bdc9:', NEW."id");
      EXCEPTION WHEN OTHERS THEN tag_1 := '9b74a5f6bdc9';
      END;
      IF old_tag IS NOT NULL THEN INSERT INTO public.calb_changes (tag) VALUES (old_tag); END IF;
      INSERT INTO public.calb_changes (tag) VALUES (tag_1);
    END;
  ELSIF TG_OP OPERATOR(pg_catalog.=) 'INSERT' THEN
    BEGIN tag_0 := pg_catalog.concat('79dc10c7c56d:', NEW."to_user_id");
    EXCEPTION WHEN OTHERS THEN tag_0 := '79dc10c7c56d';
    END;
    BEGIN tag_1 := pg_catalog.concat('9b74a5f6bdc9:', NEW."id");
    EXCEPTION WHEN OTHERS THEN tag_1 := '9b74a5f6bdc9';
    END;
    INSERT INTO public.calb_changes (tag) VALUES (tag_0), (tag_1);
  ELSIF TG_OP OPERATOR(pg_catalog.=) 'DELETE' THEN
    BEGIN tag_0 := pg_catalog.concat('79dc10c7c56d:', OLD."to_user_id");
    EXCEPTION WHEN OTHERS THEN tag_0 := '79dc10c7c56d';
    END;
    BEGIN tag_1 := pg_catalog.concat('9b74a5f6bdc9:', OLD."id");
    EXCEPTION WHEN OTHERS THEN tag_1 := '9b74a5f6bdc9';
    END;
    INSERT INTO public.calb_changes (tag) VALUES (tag_0), (tag_1);
  ELSE
    INSERT INTO public.calb_changes (tag) VALUES ('79dc10c7c56d'), ('9b74a5f6bdc9');
  END IF;
  RETURN NULL;
END $$;

CREATE FUNCTION public.calb_5ecbb536721c() RETURNS trigger
    LANGUAGE plpgsql SECURITY DEFINER
    AS $$
DECLARE
  tag_0 pg_catalog.text;
  tag_1 pg_catalog.text;
BEGIN
  IF TG_OP OPERATOR(pg_catalog.=) 'UPDATE' THEN
    <<watch_0>> DECLARE old_tag pg_catalog.text; BEGIN
      BEGIN
        IF pg_catalog.record_image_ne(ROW(OLD."id"), ROW(NEW."id")) THEN old_tag := pg_catalog.concat('11b1bf1b6bcd:', OLD."id"); END IF;
        tag_0 := pg_catalog.concat('11b1bf1b6bcd:', NEW."id");
      EXCEPTION WHEN OTHERS THEN tag_0 := '11b1bf1b6bcd';
      END;
      IF old_tag IS NOT NULL THEN INSERT INTO public.calb_changes (tag) VALUES (old_tag); END IF;
      INSERT INTO public.calb_changes (tag) VALUES (tag_0);
    END;
    <<watch_1>> DECLARE old_tag pg_catalog.text; BEGIN
      BEGIN
        IF false THEN old_tag := pg_catalog.concat('fcb97934172d:'); END IF;
        tag_1 := pg_catalog.concat('fcb97934172d:');
      EXCEPTION WHEN OTHERS THEN tag_1 := 'fcb97934172d';
      END;
      IF old_tag IS NOT NULL THEN INSERT INTO public.calb_changes (tag) VALUES (old_tag); END IF;
      INSERT INTO public.calb_changes (tag) VALUES (tag_1);
    END;
  ELSIF TG_OP OPERATOR(pg_catalog.=) 'INSERT' THEN
    BEGIN tag_0 := pg_catalog.concat('11b1bf1b6bcd:', NEW."id");
    EXCEPTION WHEN OTHERS THEN tag_0 := '11b1bf1b6bcd';
    END;
    BEGIN tag_1 := pg_catalog.concat('fcb97934172d:');
    EXCEPTION WHEN OTHERS THEN tag_1 := 'fcb97934172d';
    END;
    INSERT INTO public.calb_changes (tag) VALUES (tag_0), (tag_1);
  ELSIF TG_OP OPERATOR(pg_catalog.=) 'DELETE' THEN
    BEGIN tag_0 := pg_catalog.concat('11b1bf1b6bcd:', OLD."id");
    EXCEPTION WHEN OTHERS THEN tag_0 := '11b1bf1b6bcd';
    END;
    BEGIN tag_1 := pg_catalog.concat('fcb97934172d:');
    EXCEPTION WHEN OTHERS THEN tag_1 := 'fcb97934172d';
    END;
    INSERT INTO public.calb_changes (tag) VALUES (tag_0), (tag_1);
  ELSE
    INSERT INTO public.calb_changes (tag) VALUES ('11b1bf1b6bcd'), ('fcb97934172d');
  END IF;
  RETURN NULL;
END $$;

CREATE FUNCTION public.calb_60ffe4d50472() RETURNS trigger
    LANGUAGE plpgsql SECURITY DEFINER
    AS $$
DECLARE
  tag_0 pg_catalog.text;
  tag_1 pg_catalog.text;
BEGIN
  IF TG_OP OPERATOR(pg_catalog.=) 'UPDATE' THEN
    <<watch_0>> DECLARE old_tag pg_catalog.text; BEGIN
      BEGIN
        EXIT watch_0 WHEN NOT pg_catalog.record_image_ne(ROW(OLD."seller", OLD."id"), ROW(NEW."seller", NEW."id"));
        IF pg_catalog.record_image_ne(ROW(OLD."seller"), ROW(NEW."seller")) THEN old_tag := pg_catalog.concat('6aceff9bcb18:', OLD."seller"); END IF;
        tag_0 := pg_catalog.concat('6aceff9bcb18:', NEW."seller");
      EXCEPTION WHEN OTHERS THEN tag_0 := '6aceff9bcb18';
      END;
      IF old_tag IS NOT NULL THEN INSERT INTO public.calb_changes (tag) VALUES (old_tag); END IF;
      INSERT INTO public.calb_changes (tag) VALUES (tag_0);
    END;
    <<watch_1>> DECLARE old_tag pg_catalog.text; BEGIN
      BEGIN
        IF pg_catalog.record_image_ne(ROW(OLD."id"), ROW(NEW."id")) THEN old_tag := pg_catalog.concat('795ad666814b:', OLD."id"); END IF;
        tag_1 := pg_catalog.concat('795ad666814b:', NEW."id");
      EXCEPTION WHEN OTHERS THEN tag_1 := '795ad666814b';
      END;
      IF old_tag IS NOT NULL THEN INSERT INTO public.calb_changes (tag) VALUES (old_tag); END IF;
      INSERT INTO public.calb_changes (tag) VALUES (tag_1);
    END;
  ELSIF TG_OP OPERATOR(pg_catalog.=) 'INSERT' THEN
    BEGIN tag_0 := pg_catalog.concat('6aceff9bcb18:', NEW."seller");
    EXCEPTION WHEN OTHERS THEN tag_0 := '6aceff9bcb18';
    END;
    BEGIN tag_1 := pg_catalog.concat('795ad666814b:', NEW."id");
    EXCEPTION WHEN OTHERS THEN tag_1 := '795ad666814b';
    END;
    INSERT INTO public.calb_changes (tag) VALUES (tag_0), (tag_1);
  ELSIF TG_OP OPERATOR(pg_catalog.=) 'DELETE' THEN
    BEGIN tag_0 := pg_catalog.concat('6aceff9bcb18:', OLD."seller");
    EXCEPTION WHEN OTHERS THEN tag_0 := '6aceff9bcb18';
    END;
    BEGIN tag_1 := pg_catalog.concat('795ad666814b:', OLD."id");
    EXCEPTION WHEN OTHERS THEN tag_1 := '795ad666814b';
    END;
    INSERT INTO public.calb_changes (tag) VALUES (tag_0), (tag_1);
  ELSE
    INSERT INTO public.calb_changes (tag) VALUES ('6aceff9bcb18'), ('795ad666814b');
  END IF;
  RETURN NULL;
END $$;

CREATE FUNCTION public.calb_8de8def72ac1() RETURNS trigger
    LANGUAGE plpgsql SECURITY DEFINER
    AS $$
DECLARE
  tag_0 pg_catalog.text;
  tag_1 pg_catalog.text;
BEGIN
  IF TG_OP OPERATOR(pg_catalog.=) 'UPDATE' THEN
    <<watch_0>> DECLARE old_tag pg_catalog.text; BEGIN
      BEGIN
        IF pg_catalog.record_image_ne(ROW(OLD."item_id"), ROW(NEW."item_id")) THEN old_tag := pg_catalog.concat('4c404e1f4a3c:', OLD."item_id"); END IF;
        tag_0 := pg_catalog.concat('4c404e1f4a3c:', NEW."item_id");
      EXCEPTION WHEN OTHERS THEN tag_0 := '4c404e1f4a3c';
      END;
      IF old_tag IS NOT NULL THEN INSERT INTO public.calb_changes (tag) VALUES (old_tag); END IF;
      INSERT INTO public.calb_changes (tag) VALUES (tag_0);
    END;
    <<watch_1>> DECLARE old_tag pg_catalog.text; BEGIN
      BEGIN
        IF pg_catalog.record_image_ne(ROW(OLD."user_id"), ROW(NEW."user_id")) THEN old_tag := pg_catalog.concat('84951397ae0a:', OLD."user_id"); END IF;
        tag_1 := pg_catalog.concat('84951397ae0a:', NEW."user_id");
      EXCEPTION WHEN OTHERS THEN tag_1 := '84951397ae0a';
      END;
      IF old_tag IS NOT NULL THEN INSERT INTO public.calb_changes (tag) VALUES (old_tag); END IF;
      INSERT INTO public.calb_changes (tag) VALUES (tag_1);
    END;
  ELSIF TG_OP OPERATOR(pg_catalog.=) 'INSERT' THEN
    BEGIN tag_0 := pg_catalog.concat('4c404e1f4a3c:', NEW."item_id");
    EXCEPTION WHEN OTHERS THEN tag_0 := '4c404e1f4a3c';
    END;
    BEGIN tag_1 := pg_catalog.concat('84951397ae0a:', NEW."user_id");
    EXCEPTION WHEN OTHERS THEN tag_1 := '84951397ae0a';
    END;
    INSERT INTO public.calb_changes (tag) VALUES (tag_0), (tag_1);
  ELSIF TG_OP OPERATOR(pg_catalog.=) 'DELETE' THEN
    BEGIN tag_0 := pg_catalog.concat('4c404e1f4a3c:', OLD."item_id");
    EXCEPTION WHEN OTHERS THEN tag_0 := '4c404e1f4a3c';
    END;
    BEGIN tag_1 := pg_catalog.concat('84951397ae0a:', OLD."user_id");
    EXCEPTION WHEN OTHERS THEN tag_1 := '84951397ae0a';
    END;
    INSERT INTO public.calb_changes (tag) VALUES (tag_0), (tag_1);
  ELSE
    INSERT INTO public.calb_changes (tag) VALUES ('4c404e1f4a3c'), ('84951397ae0a');
  END IF;
  RETURN NULL;
END $$;

CREATE FUNCTION public.calb_8f2b9bb18538() RETURNS trigger
    LANGUAGE plpgsql SECURITY DEFINER
    AS $$
DECLARE
  tag_0 pg_catalog.text;
BEGIN
  IF TG_OP OPERATOR(pg_catalog.=) 'UPDATE' THEN
    <<watch_0>> DECLARE old_tag pg_catalog.text; BEGIN
      BEGIN
        EXIT watch_0 WHEN NOT pg_catalog.record_image_ne(ROW(OLD."region", OLD."id"), ROW(NEW."region", NEW."id"));
        IF pg_catalog.record_image_ne(ROW(OLD."region"), ROW(NEW."region")) THEN old_tag := pg_catalog.concat('8f2b9bb18538:', OLD."region"); END IF;
        tag_0 := pg_catalog.concat('8f2b9bb18538:', NEW."region");
      EXCEPTION WHEN OTHERS THEN tag_0 := '8f2b9bb18538';
      END;
      IF old_tag IS NOT NULL THEN INSERT INTO public.calb_changes (tag) VALUES (old_tag); END IF;
      INSERT INTO public.calb_changes (tag) VALUES (tag_0);
    END;
  ELSIF TG_OP OPERATOR(pg_catalog.=) 'INSERT' THEN
    BEGIN tag_0 := pg_catalog.concat('8f2b9bb18538:', NEW."region");
    EXCEPTION WHEN OTHERS THEN tag_0 := '8f2b9bb18538';
    END;
    INSERT INTO public.calb_changes (tag) VALUES (tag_0);
  ELSIF TG_OP OPERATOR(pg_catalog.=) 'DELETE' THEN
    BEGIN tag_0 := pg_catalog.concat('8f2b9bb18538:', OLD."region");
    EXCEPTION WHEN OTHERS THEN tag_0 := '8f2b9bb18538';
    END;
    INSERT INTO public.calb_changes (tag) VALUES (tag_0);
  ELSE
    INSERT INTO public.calb_changes (tag) VALUES ('8f2b9bb18538');
  END IF;
  RETURN NULL;
END $$;

CREATE FUNCTION public.calb_a0dd19832da8() RETURNS trigger
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
DECLARE
  tag_0 pg_catalog.text;
  tag_1 pg_catalog.text;
  tag_2 pg_catalog.text;
BEGIN
  IF TG_OP OPERATOR(pg_catalog.=) 'UPDATE' THEN
    <<watch_0>> DECLARE old_tag pg_catalog.text; BEGIN
      BEGIN
        IF false THEN old_tag := pg_catalog.concat('49973ce00dfb:'); END IF;
        tag_0 := pg_catalog.concat('49973ce00dfb:');
      EXCEPTION WHEN OTHERS THEN tag_0 := '49973ce00dfb';
      END;
      IF old_tag IS NOT NULL THEN INSERT INTO public.calb_changes (tag) VALUES (old_tag); END IF;
      INSERT INTO public.calb_changes (tag) VALUES (tag_0);
    END;
    <<watch_1>> DECLARE old_tag pg_catalog.text; BEGIN
      BEGIN
        EXIT watch_1 WHEN NOT pg_catalog.record_image_ne(ROW(OLD."name", OLD."id"), ROW(NEW."name", NEW."id"));
        IF pg_catalog.record_image_ne(ROW(OLD."name"), ROW(NEW."name")) THEN old_tag := pg_catalog.concat('d084a0015b43:', OLD."name"::pg_catalog.text); END IF;
        tag_1 := pg_catalog.concat('d084a0015b43:', NEW."name"::pg_catalog.text);
      EXCEPTION WHEN OTHERS THEN tag_1 := 'd084a0015b43';
      END;
      IF old_tag IS NOT NULL THEN INSERT INTO public.calb_changes (tag) VALUES (old_tag); END IF;
      INSERT INTO public.calb_changes (tag) VALUES (tag_1);
    END;
    <<watch_2>> DECLARE old_tag pg_catalog.text; BEGIN
      BEGIN
        IF pg_catalog.record_image_ne(ROW(OLD."id"), ROW(NEW."id")) THEN old_tag := pg_catalog.concat('daf1148a6e88:', OLD."id"); END IF;
        tag_2 := pg_catalog.concat('daf1148a6e88:', NEW."id");
      EXCEPTION WHEN OTHERS THEN tag_2 := 'daf1148a6e88';
      END;
      IF old_tag IS NOT NULL THEN INSERT INTO public.calb_changes (tag) VALUES (old_tag); END IF;
      INSERT INTO public.calb_changes (tag) VALUES (tag_2);
    END;
  ELSIF TG_OP OPERATOR(pg_catalog.=) 'INSERT' THEN
    BEGIN tag_0 := pg_catalog.concat('49973ce00dfb:');
    EXCEPTION WHEN OTHERS THEN tag_0 := '49973ce00dfb';
    END;
    BEGIN tag_1 := pg_catalog.concat('d084a0015b43:', NEW."name"::pg_catalog.text);
    EXCEPTION WHEN OTHERS THEN tag_1 := 'd084a0015b43';
    END;
    BEGIN tag_2 := pg_catalog.concat('daf1148a6e88:', NEW."id");
    EXCEPTION WHEN OTHERS THEN tag_2 := 'daf1148a6e88';
    END;
    INSERT INTO public.calb_changes (tag) VALUES (tag_0), (tag_1), (tag_2);
  ELSIF TG_OP OPERATOR(pg_catalog.=) 'DELETE' THEN
    BEGIN tag_0 := pg_catalog.concat('49973ce00dfb:');
    EXCEPTION WHEN OTHERS THEN tag_0 := '49973ce00dfb';
    END;
    BEGIN tag_1 := pg_catalog.concat('d084a0015b43:', OLD."name"::pg_catalog.text);
    EXCEPTION WHEN OTHERS THEN tag_1 := 'd084a0015b43';
    END;
    BEGIN tag_2 := pg_catalog.concat('daf1148a6e88:', OLD."id");
    EXCEPTION WHEN OTHERS THEN tag_2 := 'daf1148a6e88';
    END;
    INSERT INTO public.calb_changes (tag) VALUES (tag_0), (tag_1), (tag_2);
  ELSE
    INSERT INTO public.calb_changes (tag) VALUES ('49973ce00dfb'), ('d084a0015b43'), ('daf1148a6e88');
  END IF;
  RETURN NULL;
END $$;

CREATE FUNCTION public.calb_ae3385d2efb2() RETURNS trigger
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
DECLARE
  tag_0 pg_catalog.text;
  tag_1 pg_catalog.text;
BEGIN
  IF TG_OP OPERATOR(pg_catalog.=) 'UPDATE' THEN
    <<watch_0>> DECLARE old_tag pg_catalog.text; BEGIN
      BEGIN
        IF pg_catalog.record_image_ne(ROW(OLD."id"), ROW(NEW."id")) THEN old_tag := pg_catalog.concat('b635025b3a54:', OLD."id"); END IF;
        tag_0 := pg_catalog.concat('b635025b3a54:', NEW."id");
      EXCEPTION WHEN OTHERS THEN tag_0 := 'b635025b3a54';
      END;
      IF old_tag IS NOT NULL THEN INSERT INTO public.calb_changes (tag) VALUES (old_tag); END IF;
      INSERT INTO public.calb_changes (tag) VALUES (tag_0);
    END;
    <<watch_1>> DECLARE old_tag pg_catalog.text; BEGIN
      BEGIN
        IF pg_catalog.record_image_ne(ROW(OLD."nickname"), ROW(NEW."nickname")) THEN old_tag := pg_catalog.concat('d756936f9083:', OLD."nickname"::pg_catalog.text); END IF;
        tag_1 := pg_catalog.concat('d756936f9083:', NEW."nickname"::pg_catalog.text);
      EXCEPTION WHEN OTHERS THEN tag_1 := 'd756936f9083';
      END;
      IF old_tag IS NOT NULL THEN INSERT INTO public.calb_changes (tag) VALUES (old_tag); END IF;
      INSERT INTO public.calb_changes (tag) VALUES (tag_1);
    END;
  ELSIF TG_OP OPERATOR(pg_catalog.=) 'INSERT' THEN
    BEGIN tag_0 := pg_catalog.concat('b635025b3a54:', NEW."id");
    EXCEPTION WHEN OTHERS THEN tag_0 := 'b635025b3a54';
    END;
    BEGIN tag_1 := pg_catalog.concat('d756936f9083:', NEW."nickname"::pg_catalog.text);
    EXCEPTION WHEN OTHERS THEN tag_1 := 'd756936f9083';
    END;
    INSERT INTO public.calb_changes (tag) VALUES (tag_0), (tag_1);
  ELSIF TG_OP OPERATOR(pg_catalog.=) 'DELETE' THEN
    BEGIN tag_0 := pg_catalog.concat('b635025b3a54:', OLD."id");
    EXCEPTION WHEN OTHERS THEN tag_0 := 'b635025b3a54';
    END;
    BEGIN tag_1 := pg_catalog.concat('d756936f9083:', OLD."nickname"::pg_catalog.text);
    EXCEPTION WHEN OTHERS THEN tag_1 := 'd756936f9083';
    END;
    INSERT INTO public.calb_changes (tag) VALUES (tag_0), (tag_1);
  ELSE
    INSERT INTO public.calb_changes (tag) VALUES ('b635025b3a54'), ('d756936f9083');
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
925	29df17cde0f4:2
\.

COPY public.calb_feed (only_row, pruned, mark, marked_at) FROM stdin;
t	1:1:	923:923:	2026-12-31 09:28:46.513489+00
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

CREATE TRIGGER calb_447d80c511c8 AFTER INSERT OR DELETE OR UPDATE ON public.items FOR EACH ROW EXECUTE FUNCTION public.calb_447d80c511c8();

ALTER TABLE public.items ENABLE ALWAYS TRIGGER calb_447d80c511c8;

CREATE TRIGGER calb_447d80c511c8_truncate AFTER TRUNCATE ON public.items FOR EACH STATEMENT EXECUTE FUNCTION public.calb_447d80c511c8();

ALTER TABLE public.items ENABLE ALWAYS TRIGGER calb_447d80c511c8_truncate;

CREATE TRIGGER calb_566d905f669f AFTER INSERT OR DELETE OR UPDATE ON public.comments FOR EACH ROW EXECUTE FUNCTION public.calb_566d905f669f();

ALTER TABLE public.comments ENABLE ALWAYS TRIGGER calb_566d905f669f;

CREATE TRIGGER calb_566d905f669f_truncate AFTER TRUNCATE ON public.comments FOR EACH STATEMENT EXECUTE FUNCTION public.calb_566d905f669f();

ALTER TABLE public.comments ENABLE ALWAYS TRIGGER calb_566d905f669f_truncate;

CREATE TRIGGER calb_5ecbb536721c AFTER INSERT OR DELETE OR UPDATE ON public.categories FOR EACH ROW EXECUTE FUNCTION public.calb_5ecbb536721c();

ALTER TABLE public.categories ENABLE ALWAYS TRIGGER calb_5ecbb536721c;

CREATE TRIGGER calb_5ecbb536721c_truncate AFTER TRUNCATE ON public.categories FOR EACH STATEMENT EXECUTE FUNCTION public.calb_5ecbb536721c();

ALTER TABLE public.categories ENABLE ALWAYS TRIGGER calb_5ecbb536721c_truncate;

CREATE TRIGGER calb_60ffe4d50472 AFTER INSERT OR DELETE OR UPDATE ON public.old_items FOR EACH ROW EXECUTE FUNCTION public.calb_60ffe4d50472();

ALTER TABLE public.old_items ENABLE ALWAYS TRIGGER calb_60ffe4d50472;

CREATE TRIGGER calb_60ffe4d50472_truncate AFTER TRUNCATE ON public.old_items FOR EACH STATEMENT EXECUTE FUNCTION public.calb_60ffe4d50472();

ALTER TABLE public.old_items ENABLE ALWAYS TRIGGER calb_60ffe4d50472_truncate;

CREATE TRIGGER calb_8de8def72ac1 AFTER INSERT OR DELETE OR UPDATE ON public.bids FOR EACH ROW EXECUTE FUNCTION public.calb_8de8def72ac1();

ALTER TABLE public.bids ENABLE ALWAYS TRIGGER calb_8de8def72ac1;

CREATE TRIGGER calb_8de8def72ac1_truncate AFTER TRUNCATE ON public.bids FOR EACH STATEMENT EXECUTE FUNCTION public.calb_8de8def72ac1();

ALTER TABLE public.bids ENABLE ALWAYS TRIGGER calb_8de8def72ac1_truncate;

CREATE TRIGGER calb_8f2b9bb18538 AFTER UPDATE ON public.users FOR EACH ROW EXECUTE FUNCTION public.calb_8f2b9bb18538();

ALTER TABLE public.users ENABLE ALWAYS TRIGGER calb_8f2b9bb18538;

CREATE TRIGGER calb_8f2b9bb18538_truncate AFTER TRUNCATE ON public.users FOR EACH STATEMENT EXECUTE FUNCTION public.calb_8f2b9bb18538();

ALTER TABLE public.users ENABLE ALWAYS TRIGGER calb_8f2b9bb18538_truncate;

CREATE TRIGGER calb_a0dd19832da8 AFTER INSERT OR DELETE OR UPDATE ON public.regions FOR EACH ROW EXECUTE FUNCTION public.calb_a0dd19832da8();

ALTER TABLE public.regions ENABLE ALWAYS TRIGGER calb_a0dd19832da8;

CREATE TRIGGER calb_a0dd19832da8_truncate AFTER TRUNCATE ON public.regions FOR EACH STATEMENT EXECUTE FUNCTION public.calb_a0dd19832da8();

ALTER TABLE public.regions ENABLE ALWAYS TRIGGER calb_a0dd19832da8_truncate;

CREATE TRIGGER calb_ae3385d2efb2 AFTER INSERT OR DELETE OR UPDATE ON public.users FOR EACH ROW EXECUTE FUNCTION public.calb_ae3385d2efb2();

ALTER TABLE public.users ENABLE ALWAYS TRIGGER calb_ae3385d2efb2;

CREATE TRIGGER calb_ae3385d2efb2_truncate AFTER TRUNCATE ON public.users FOR EACH STATEMENT EXECUTE FUNCTION public.calb_ae3385d2efb2();

ALTER TABLE public.users ENABLE ALWAYS TRIGGER calb_ae3385d2efb2_truncate;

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

