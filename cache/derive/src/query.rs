//! Turns the output of sqlx's macros into a `calb_cache::Statement`.
//!
//! sqlx does all the checking, so the same SQL compiles, from the same offline data. Its output is a
//! block that binds the arguments and ends with a call that makes the query. We change the type of
//! the arguments, and replace that call.
//!
//! sqlx reads a row by a closure that ends by making the record. We cut it in two there. The cache
//! keeps the tuple of the fields, and each caller makes its own record of that.

use proc_macro2::{Span, TokenStream};
use quote::{ToTokens, quote};
use sqlx_macros_core::FOSS_DRIVERS;
use sqlx_macros_core::query::{QueryMacroInput, expand_input};
use syn::{
    Error, Expr, ExprCall, ExprClosure, GenericArgument, Pat, PathArguments, Stmt, parse_quote,
};

pub(crate) fn expand(input: TokenStream) -> Result<TokenStream, Error> {
    let input: QueryMacroInput = syn::parse2(input)?;
    let output = expand_input(input, FOSS_DRIVERS).map_err(|error| match error.downcast() {
        Ok(error) => *error,
        Err(error) => Error::new(Span::call_site(), error),
    })?;

    let mut output = syn::parse2(output)?;
    let unknown = "calb_cache's macros do not know this release of sqlx; use its functions";
    rewrite(&mut output).ok_or(Error::new(Span::call_site(), unknown))?;
    Ok(output.into_token_stream())
}

fn rewrite(output: &mut Expr) -> Option<()> {
    let Expr::Block(block) = output else {
        return None;
    };
    let (Stmt::Expr(last, None), earlier) = block.block.stmts.split_last_mut()? else {
        return None;
    };
    if let Expr::Block(_) = last {
        return rewrite(last);
    }

    // If there are arguments, sqlx's variable for them is set twice: as it is, and then as a `Result`.
    let empty = quote!(::calb_cache::__derive::Arguments::default());
    match &mut Vec::from_iter(earlier.iter_mut().filter(|own| makes_arguments(own)))[..] {
        [only] => **only = parse_quote!(let query_args = ::core::result::Result::Ok(#empty);),
        [first, _] => **first = parse_quote!(let mut query_args = #empty;),
        _ => return None,
    }
    block.attrs.push(parse_quote!(#[allow(unused_imports)]));
    *last = statement_for(last)?;
    Some(())
}

/// Whether `statement` gives sqlx's variable for the arguments a value.
fn makes_arguments(statement: &Stmt) -> bool {
    matches!(statement, Stmt::Local(local) if matches!(&local.pat, Pat::Ident(own) if own.ident == "query_args"))
}

/// `query` is `function(sql, arguments)`, perhaps followed by `.try_map(closure)`.
fn statement_for(query: &Expr) -> Option<Expr> {
    let (call, row_functions) = match query {
        Expr::MethodCall(mapped) => match (&*mapped.receiver, mapped.args.first()?) {
            (Expr::Call(call), Expr::Closure(closure)) => (call, cut_in_two(closure)?),
            _ => return None,
        },
        Expr::Call(call) => (call, row_functions_without_record(call)?),
        _ => return None,
    };
    let sql_and_arguments = &call.args;
    Some(parse_quote!(::calb_cache::Statement::new(#sql_and_arguments, #row_functions)))
}

/// `closure` is `|row: PgRow| { ...; Ok(Record { field: variable, ... }) }`.
fn cut_in_two(closure: &ExprClosure) -> Option<TokenStream> {
    let Expr::Block(body) = &*closure.body else {
        return None;
    };
    let (Stmt::Expr(Expr::Call(result), None), reads) = body.block.stmts.split_last()? else {
        return None;
    };
    let Expr::Struct(record) = result.args.first()? else {
        return None;
    };
    let variables: Vec<_> = record.fields.iter().map(|field| &field.expr).collect();
    Some(quote! {
        |row| {
            #(#reads)*
            ::core::result::Result::Ok((#(#variables,)*))
        },
        |#[allow(non_snake_case)] (#(#variables,)*)| #result
    })
}

/// The function of a scalar has three type arguments, of which the second is the column's. That of
/// a statement without rows has two.
fn row_functions_without_record(call: &ExprCall) -> Option<TokenStream> {
    let Expr::Path(function) = &*call.func else {
        return None;
    };
    let PathArguments::AngleBracketed(types) = &function.path.segments.last()?.arguments else {
        return None;
    };
    let read_row = match Vec::from_iter(&types.args)[..] {
        [_, GenericArgument::Type(column), _] => {
            quote!(|row| ::sqlx::Row::try_get::<#column, _>(row, 0))
        }
        [_, _] => quote!(|_| ::core::result::Result::Ok(())),
        _ => return None,
    };
    Some(quote!(#read_row, ::core::result::Result::Ok))
}
