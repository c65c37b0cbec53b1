package value

import (
	"bytes"
	"fmt"
	"strconv"

	"github.com/ipld/go-ipld-prime/codec"
	"github.com/ipld/go-ipld-prime/codec/dagcbor"
	"github.com/ipld/go-ipld-prime/datamodel"
	"github.com/ipld/go-ipld-prime/fluent/qp"
	cidlink "github.com/ipld/go-ipld-prime/linking/cid"
	"github.com/ipld/go-ipld-prime/node/basicnode"
)

// CBOR encodes v as canonical dag-cbor.
func (v Value) CBOR() ([]byte, error) { return v.encodeCBOR(codec.MapSortMode_RFC7049) }

// AlphabeticalCBOR encodes v with map keys in byte order, not shortest first.
func (v Value) AlphabeticalCBOR() ([]byte, error) { return v.encodeCBOR(codec.MapSortMode_Lexical) }

func (v Value) encodeCBOR(order codec.MapSortMode) ([]byte, error) {
	wrapped, err := qp.BuildList(basicnode.Prototype.Any, 1, func(list datamodel.ListAssembler) {
		qp.ListEntry(list, v.assemble())
	})
	if err != nil {
		return nil, fmt.Errorf("encoding dag-cbor: %w", err)
	}
	node, err := wrapped.LookupByIndex(0)
	if err != nil {
		return nil, err
	}
	var out bytes.Buffer
	err = dagcbor.EncodeOptions{AllowLinks: true, MapSortMode: order}.Encode(node, &out)
	return out.Bytes(), err
}

func (v Value) assemble() qp.Assemble {
	switch v.Kind {
	case Bool:
		return qp.Bool(v.Text == "true")
	case Number:
		return assembleNumber(v.Text)
	case String:
		return qp.String(v.Text)
	case Bytes:
		return qp.Bytes([]byte(v.Text))
	case Link:
		return qp.Link(cidlink.Link{Cid: v.CID()})
	case List:
		return qp.List(int64(len(v.Items)), func(list datamodel.ListAssembler) {
			for _, item := range v.Items {
				qp.ListEntry(list, item.assemble())
			}
		})
	case Map:
		return qp.Map(int64(len(v.Items)), func(m datamodel.MapAssembler) {
			for _, entry := range v.Items {
				qp.MapEntry(m, entry.Key, entry.assemble())
			}
		})
	default:
		return qp.Null()
	}
}

// assembleNumber may round. Callers that need the digits kept decode the result and compare.
func assembleNumber(text string) qp.Assemble {
	if n, err := strconv.ParseInt(text, 10, 64); err == nil {
		return qp.Int(n)
	}
	if n, err := strconv.ParseUint(text, 10, 64); err == nil {
		return qp.Node(basicnode.NewUint(n))
	}
	f, _ := strconv.ParseFloat(text, 64) // out of range gives infinity, which no decoder accepts
	return qp.Float(f)
}
